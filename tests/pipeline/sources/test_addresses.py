"""What a budget knows files by. Ledgers hold digests of these texts, so they are a stored format."""

import zipfile

import fsspec

from dpstats_pipeline.extension import FileSource, open_table


def test_a_file_has_one_address_by_any_path(tmp_path, write):
    files = [str(write("a\n1\n", f"real/{name}.csv").resolve()) for name in "ab"]
    (tmp_path / "link").symlink_to("real")
    for path in (tmp_path / "real", tmp_path / "link/*.csv", f"file://{tmp_path}/real/../real"):
        assert open_table(path).addresses() == files


def test_an_address_holds_the_archive_and_the_host(tmp_path):
    archive = tmp_path.resolve() / "t.zip"
    with zipfile.ZipFile(archive, "w") as folder:
        folder.writestr("a.csv", "a\n1\n")
    assert open_table(f"zip://a.csv::file://{archive}").addresses() == [f"{archive}/a.csv"]
    with fsspec.open("memory://identities/a.csv", "w") as file:
        file.write("a\n1\n")
    assert open_table("memory://identities/a.csv").addresses() == ["memory:///identities/a.csv"]


def test_a_file_source_has_its_files_address_and_version(write):
    table = open_table(write("a\n1\n"))
    assert isinstance(table.first, FileSource)
    assert ([table.first.file.address()], table.first.version) == (table.addresses(), table.files[0].version)
