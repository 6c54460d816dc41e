import numpy as np
import pytest

from dpstats._execution.threads import ThreadEngine
from dpstats_pipeline.extension import ReadOptions, open_table, stage_table


@pytest.fixture
def workspace():
    with ThreadEngine(2).workspace() as space:
        yield space


@pytest.fixture
def write(tmp_path):
    def save(content, name="t.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


class Staged:
    """A sample in memory. Two are equal if their columns' names, kinds and cells are, in any order."""

    def __init__(self, sample):
        self.sample = sample
        cells = np.array(sample.rows.read(0, sample.rows.count))
        self.kinds = {column.name.lower(): column.kind for column in sample.columns}
        self.cells = {
            name: [None if np.isnan(cell) else cell for cell in column.tolist()]
            for name, column in zip(self.kinds, cells.T, strict=True)
        }

    def __getitem__(self, name):
        return self.cells[name]

    def __eq__(self, other):
        return (self.kinds, self.cells) == (other.kinds, other.cells)

    def __repr__(self):
        return repr((self.kinds, self.cells))


@pytest.fixture
def staged():
    return Staged


@pytest.fixture
def load(workspace):
    def stage(paths, columns=None, **options):
        return Staged(stage_table(open_table(paths, ReadOptions(**options)), workspace, columns))

    return stage
