"""The run keys that versions 0.1.0 and 0.2.0 computed. Never update one: that charges old dates again.

Each line of a table holds the first 16 digits of a key, and then the TOML that leads to it.
"""

import tomllib
from datetime import date

import pytest
import tomlkit

from dpstats_jobs._jobfile.load import load_job

TEXT_FILTERS = r"""
c171e94d0870b590 age < 65
cd85027438f6837c age <= 65
1074c8acecd29b05 age > 65
8df5c471817a2a49 age >= 65
8df5c471817a2a49 age>=65
d3b448e2d8ebcc17 age >= 65.0
4a8fe9450c9ecaf2 age >= 6.5e1
80ace84229e1c257 age >= -0.5
5bd719051b87db53 AGE >= 65
e368cf0ebf236a75 ward == north
e368cf0ebf236a75 ward = north
e368cf0ebf236a75 ward in (north)
2dfb0cc293f09200 ward != north
2dfb0cc293f09200 ward <> north
2dfb0cc293f09200 not ward == north
f9d1804248d628aa not not ward == north
b35a8b1e53d85dc6 ward in (north, south)
b35a8b1e53d85dc6 ward IN ['north', "south"]
e8068bae61cfae28 ward in (south, north)
9b2fc94b79b0d0ee ward in (north, north)
6bbd988fb403f76e ward not in (north, south)
b35cc404556ae572 ward is missing
b35cc404556ae572 ward IS NULL
5c77d28d0999d6e1 ward is not missing
5c77d28d0999d6e1 ward is not null
c06086e725e8ba5b ward == 'A&E'
e9ccf53a473a1ff6 ward == ''
fc0ec80227bf0fda ward == ' north '
0cae1dafebd40ad7 ward == 'St John''s'
0cae1dafebd40ad7 ward == "St John's"
e38f15acdd1c7cbb ward == "the ""new"" wing"
28ef59af27c0164a ward == 'a\b'
037501e75917d3da ward == 'and'
ad6fb4f98c2bb5cd ward == Zürich
28931f27dac1e168 ward == intensive   care
253ebfae1fcc81bc length of stay > 2
253ebfae1fcc81bc `length of stay` > 2
253ebfae1fcc81bc "length of stay" > 2
ec6dd90f34b272b2 'nurse''s grade' > 2
91ac013cb390f205 weight(kg) > 70
52430d95f4253bba index > 1 and notes is missing
90122feb6f7c612c seen >= 2026-01-31
dbf26ce661a5cd38 seen >= '2026-01-31 08:30:00'
79b3e3828cf88395 seen < 2026-01-31T08:30:00Z
4e4c4d6df91f20fe seen == 31/01/2026
eb1f2c9a480d17c4 a < 1 and b < 2
eb1f2c9a480d17c4 a < 1 & b < 2
eb1f2c9a480d17c4 a < 1 && b < 2
eb1f2c9a480d17c4 ((a < 1) AND (b < 2))
d913f0848143624f b < 2 and a < 1
d3d8ce58f2f67efc a < 1 or b < 2
d3d8ce58f2f67efc a < 1 | b < 2
d3d8ce58f2f67efc a < 1 || b < 2
99497f80cbf67b7f a < 1 and b < 2 and c < 3
b7dff5125170da03 (a < 1 and b < 2) and c < 3
786969183a9579ee a < 1 and (b < 2 and c < 3)
3b23ccf996e7890b a < 1 or b < 2 or c < 3
814750a22f7f4844 a < 1 or b < 2 and c < 3
c11d6bceaf146f2c (a < 1 or b < 2) and c < 3
c11d6bceaf146f2c [a < 1 or b < 2] and c < 3
031702575a22d3c2 not a < 1 and b < 2
f7b69eab6c43914a not (a < 1 and b < 2)
0ce2c2a704c8a3bb not (a != 1 or not (b not in (2, 3) and c is not missing))
"""

MAPPING_FILTERS = """
e368cf0ebf236a75 { ward = "north" }
e368cf0ebf236a75 { ward = ["north"] }
b35a8b1e53d85dc6 { ward = ["north", "south"] }
0cae1dafebd40ad7 { ward = "St John's" }
82b49f7cc197a071 { ward = "north", age = 65 }
82b49f7cc197a071 { age = 65, ward = "north" }
1a608e17ab806e0c { age = 65 }
1a608e17ab806e0c { age = 65.0 }
1a608e17ab806e0c { age = "65" }
46b48e6825a99bad { age = 65.5 }
2502149879123fec { age = [-1, 1e-7, 1e20, inf, "old"] }
4dcc592c0e5e3af0 { urgent = true }
1a156ff695d69f87 { urgent = false }
5befd4540a151459 { seen = 2026-01-31 }
5befd4540a151459 { seen = 2026-01-31T00:00:00 }
5befd4540a151459 { seen = 2026-01-31T00:00:00+01:00 }
99345bc21a51d59a { seen = 2026-01-31T08:30:00 }
f5a73f5296937dbd { seen = 2026-01-31T08:30:00.5Z }
8b4f754036d9fbd5 { "länge (cm)" = 2 }
"""

OPTIONS = """
416d374c31332180 epsilon = 1
416d374c31332180 epsilon = 1.0
416d374c31332180 epsilon = 1e0
84bb96341e531aad epsilon = 0.1
84bb96341e531aad epsilon = 1e-1
756bfccd1e023150 epsilon = 0.30000000000000004
aac8e257df5b3344 epsilon = 1e-5
828d12b7d89e9664 delta = 0
828d12b7d89e9664 delta = -0.0
0f0255050fd8d63e delta = 1e-6
0f0255050fd8d63e delta = 0.000001
2f2d0acc53c92fe4 renyi_order = 2.5
416d374c31332180 alpha = 0.05
c6d91019f9a58a85 alpha = 0.01
9ec032ef201b28c0 n_permutations = 1999
9ec032ef201b28c0 n_permutations = 1_999
9ec032ef201b28c0 n_permutations = 0x7cf
9ec032ef201b28c0 n_permutations = 1.999e3
89d18449f0e10ad7 randomized = true
db8e601f9bdf6b8a randomized = false
57817afe348ddf3d kernel = "gaussian"
2811fef5bf378589 kernel = "laplace"
12264d0fac6ad84b kernel = "imq"
c412d1bfefa350e7 bandwidth = 2
998b884e0cf3de8c bandwidth = 1e22
b58402812d961b92 bandwidth = [2]
feae33b9a6c35779 bandwidth = [0.5, 1.0, 2]
4460122ff33e9ea1 bandwidth = [2, 1, 0.5]
60d4e51176d69425 bandwidth = "adaptive"
afc5984cb2127918 scale = 2.5
26411ddddbb770e5 scale = [2, 5.5]
624830b069ae2c47 scale = { age = 10, stay = 2.5 }
624830b069ae2c47 scale = { stay = 2.5, age = 10.0 }
d6d4a2a2057730ee scale = "private"; scale_share = 0.25
68c8718d2299ec94 bounds = [0, 1]
016c0ea81421533b bounds = [[0, -1.5], [110, 20]]
818d050ab4a5fcb0 bounds = { stay = [0.5, 20], age = [0, 110] }
27276f77177eb871 bounds = [{ age = 0 }, { age = 110 }]
a4ffc8540951d991 bounds = { seen = [2026-01-01, 2026-12-31] }
a4ffc8540951d991 bounds = { seen = ["2026-01-01", "2026-12-31"] }
b2bb75dba9ecfcb3 bounds = { seen = [2026-01-01T00:00:00, 2026-12-31T08:30:00.25] }
7e56f85bfaa5d870 bounds = { seen = [2026-01-01T00:00:00Z, 2026-12-31T08:30:00+01:00] }
206c6e3fe56e64a1 permutations = "auto"
d4c73d52fa2f9709 permutations = "uniform"
aa18064d430961df permutations = "subgroup"
cb3079f5a960ac96 method = "auto"
49cb4fdbac3acc94 method = "exact"
00d45c96d7e1cd93 method = "features"; n_features = 64
503bf89bb4062dee feature_seed = 9007199254740993
40058c6de9e5eac4 unit = "patient"
156c53f5b15c6180 unit = 3
156c53f5b15c6180 unit = "3"
fcb6e2ea9e6b3100 unit = "patient"; rows_per_unit = 3
fde196fcee9bafe7 per_column = true
01c24fc23655da3c per_column = false
1bce16505bc1f393 explain_epsilon = 0.2
d67e80fd2544ab99 effect_epsilon = 0.3
ae7d8fe3d3fee356 effect_epsilon = 0.3; min_effect = 0.05
46f982dbb1e19e29 allow_missing_chunks = true
9d1e63165a217fc6 metric = "mean"; bounds = [0, 1]
f1342f4daca8ba46 metric = "mean"; bounds = [0, 1]; norm = 1.5
a3f74ea91ceeb689 metric = "mean"; bounds = [0, 1]; norm = inf
a3f74ea91ceeb689 metric = "mean"; bounds = [0, 1]; norm = "inf"
d26494b730289725 metric = "wasserstein"; bounds = [0, 1]
a12f9960e9816804 metric = "total_variation"
6b2cceca84c81954 metric = "kolmogorov"
ec056fd0e642fa99 test = "hsic"
07745bbe1338e7fc test = "hsic"; kernel = "laplace"; bandwidth = 2
914d85486d492a0b test = "hsic"; kernel_x = "laplace"; kernel_y = "imq"
554543a7a976c50f test = "hsic"; bandwidth_x = [0.5, 2]; bandwidth_y = 1
da1ac0401dd37986 test = "hsic"; scale_x = { age = 10 }; scale_y = "private"
0fc5a89b618f8c28 test = "hsic"; bounds_x = [0, 1]; bounds_y = { stay = [0, 20] }
f4317d44177ff7b1 name = "größe / 2"
416d374c31332180 x = "reference"
4adcd3c1efb5c47c x.columns = ["age", "stay"]
4adcd3c1efb5c47c y.columns = ["age", "stay"]
db9524142f37c08a y.columns = ["stay", "age"]
4893f91f9d6ee526 y.columns = [1, 2]
10f02915c192506e x.columns = ["age"]; y.columns = ["years"]
0660266cf47be52a test = "hsic"; x.columns = ["age"]; x.dataset = "visits"
416d374c31332180 y.days = [0, 0]
c360e3bbeb74b2f6 y.days = [-6, 0]
33c921a41b204999 x.dataset = "visits"; x.days = [-7, -1]; y.days = [0, 1]
2f23819b0fc51e34 x.dataset = "visits"; x.where = "arm = a"; y.where = { arm = "b" }
"""

DATASETS = r"""
416d374c31332180 path = "./visits/{date}.csv"
56347116a8d041d4 path = "visits//{date:%Y/%m/%d}/*.parquet"
f7cb193072d38f5c path = "${VISITS:-visits}/{date}.csv"
eb5c04b2faabd0ce path = "~/visits.csv"
e57989228a2059c3 path = "s3://bucket/visits/{date}.zarr"
416d374c31332180 budget.epsilon = 99
416d374c31332180 partitioned = true
40058c6de9e5eac4 unit = "patient"
bbdec7aa8830177b bounds = [0, 1.0]
ebe9e9fb9f617a1b bounds = { age = [0, 110], seen = [2026-01-01, 2026-12-31] }
0972fa5a71f30189 names = ["age", "stay"]
f07db2827de38368 names = "age, stay"
b584a32060f3d4c2 no_header = true
3a9bd9183c377a55 no_header = false
d7eaab74c5676d93 delimiter = "tab"
c6a3542a9d010bff delimiter = "\t"
377166afba335268 na_values = ["?", -999, 0.5]
29024ee4351f5a9c na_values = "?,-999"
cdd90c48f369a625 categorical = ["ward"]
4bffc8cacd4ff126 categorical = "ward"
e38c8a05ba750981 kinds = { ward = "categorical", age = "numeric", seen = "datetime" }
96358fafd3a41f7f kinds = "age=numeric"
bfdcb59d86f42564 decimal = ","
64cb9aa47ce750b6 date_order = "mdy"
eeb3c8a83a82726d encoding = "Latin-1"
3a18257f79786bbb sheet = "March"
2ce47f30fa821f1b sheet = 2
5e4a1a8edb59bacb skip_rows = 0
6a867e07ef3b8bee skip_rows = "2"
416d374c31332180 storage_options = { anon = true }
a9292e89f48625a8 allow_missing_chunks = true
"""

JOBS = """
48ca6a5d217a401e name = "nächtlich"
143917949c93c2ad alpha = 0.1
416d374c31332180 format = 1; ledger = "other.db"; output = "out"; notify.retries = 0
416d374c31332180 engine = { kind = "threads", storage_options = { anon = true } }
40058c6de9e5eac4 datasets.reference.unit = "patient"
c2cd1d0b516fc955 datasets.reference.delimiter = ";"
"""


def cases(table):
    lines = [line.split(" ", 1) for line in table.strip().splitlines()]
    return pytest.mark.parametrize(("expected", "text"), lines, ids=[text for _, text in lines])


def toml(text):
    return tomllib.loads(text.replace("; ", "\n"))


def merged(base, changes):
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return changes
    both = base | {name: merged(base.get(name), value) for name, value in changes.items()}
    return {name: value for name, value in both.items() if value is not None}


@pytest.fixture
def key(tmp_path):
    """The key of the first check of a plain job, after changes to its parts."""

    def compute(check=None, visits=None, job=None, others=(), day=date(2026, 3, 1), revision=""):
        drift = {"name": "drift", "test": "mmd", "epsilon": 1}
        drift |= {"x": {"dataset": "reference"}, "y": {"dataset": "visits"}}
        private = {"path": "visits/{date}.csv", "budget": {"epsilon": 9, "delta": 1e-5, "accounting": "zcdp"}}
        datasets = {
            "reference": {"path": "reference.csv", "public": True},
            "visits": merged(private, visits or {}),
        }
        checks = [merged(drift, changes) for changes in (check or {}, *others)]
        settings = merged({"name": "nightly", "datasets": datasets, "checks": checks}, job or {})
        (tmp_path / "job.toml").write_text(tomlkit.dumps(settings), encoding="utf-8")
        loaded = load_job(tmp_path / "job.toml")
        return loaded.checks[0].key(loaded.name, day, revision)

    return compute


def test_a_whole_key(key):
    assert key() == "416d374c313321809db42b9b2e84d26fcf73a58675e25eae0437e4c54f4587dd"


@cases(TEXT_FILTERS)
def test_text_filters(key, expected, text):
    assert key(check={"y": {"where": text}})[:16] == expected


@cases(MAPPING_FILTERS)
def test_mapping_filters(key, expected, text):
    assert key(check=toml(f"y.where = {text}"))[:16] == expected


@cases(OPTIONS)
def test_the_settings_of_a_check(key, expected, text):
    assert key(check=toml(text))[:16] == expected


@cases(DATASETS)
def test_the_settings_of_a_dataset(key, expected, text):
    assert key(visits=toml(text))[:16] == expected


@cases(JOBS)
def test_the_settings_of_a_job(key, expected, text):
    assert key(job=toml(text))[:16] == expected


@cases("""
5693e3961b89b75e others = [{ name = "b" }]
d4a08da7721a8f77 others = [{ name = "b" }, { name = "c" }]
14a1a63430ac8015 others = [{ name = "b", alpha = 0.02 }]
14a1a63430ac8015 others = [{ name = "b", alpha = 0.01 }, { name = "c" }]; job.alpha = 0.07
c6d91019f9a58a85 others = [{ name = "b" }]; check.alpha = 0.01
40058c6de9e5eac4 visits.unit = "patient"; check.unit = "patient"
7b1c29b3ca5a2172 visits.bounds = [0, 1]; check.bounds = [0, 2]
9e74cc072e7a9bd7 day = 2028-02-29
a0efae161b27e20d revision = "corrected"
57483d3dd335510e revision = "2"
11d5a247d51a30c7 revision = "März / 2"
""")
def test_shares_of_alpha_dates_and_revisions(key, expected, text):
    assert key(**toml(text))[:16] == expected


LAST_NIGHT = 'x = { dataset = "visits", days = [-1, -1] }; y.dataset = "visits"'
KINDS = {
    "drift": f'test = "drift"; epsilon = 1; {LAST_NIGHT}',
    "fixed": 'test = "drift"; epsilon = 1; x.dataset = "visits"; y = "visits"',
    "watched": f'test = "drift"; watch = true; job.watch.epsilon = 0.5; {LAST_NIGHT}',
    "mmd": f'test = "mmd"; epsilon = 1; {LAST_NIGHT}',
    "groups": 'test = "groups"; epsilon = 1; x.dataset = "visits"; split = "site"; groups = ["a", "b"]',
    "memorization": 'test = "memorization"; epsilon = 1; synthetic.dataset = "reference"; '
    'train.dataset = "visits"; holdout = { dataset = "visits", days = [1, 1] }',
    "mechanism": 'test = "mechanism"; function = "noise:count"; data = [1, 1, 1]; claimed_epsilon = 1',
    "zcdp": 'test = "mechanism"; function = "noise:count"; data = [1, 1, 1]',
    "membership": 'test = "membership"; data.dataset = "reference"; claimed_epsilon = 2',
}


@cases("""
dc0495c10c6abb2f drift: name = "drift"
30b0a86c237cffa9 drift: tolerance = 0
6d6993ef6f03cd2a drift: tolerance = 0.03
f477ea85afc96e34 drift: volume = 0.5
dffeb470a9ff1ff4 drift: by = { site = ["north", "south"] }
35d0cf14decf01a5 drift: by = { site = ["south", "north"] }
0e7898609ba82657 drift: by = { site = [1, 2] }
871ea2e970065771 drift: unit = "patient"
ea028830a2b0a52f drift: alpha = 0.01
320d0e1dfb6eae41 drift: delta = 1e-6
dc0495c10c6abb2f drift: every = "day"
dc0495c10c6abb2f drift: every = "monday"
dc0495c10c6abb2f drift: every = "month"
e940033f7464f5a8 drift: x.days = [-28, -7]; x.step = 7
e940033f7464f5a8 drift: x.days = [-28, -7]; x.step = 7; x.min_days = 2
a01a6ea90f28765d drift: x.days = [-7, -1]; x.step = 1
36c63ef361e9d71d drift: y.exclude = ["day"]
0602a35a3755b508 drift: y.columns = ["age"]
9e55b8ec1a2a1315 drift: y.where = "age >= 18"
16235954afd9a344 drift: x = "reference"
b1a5a5a20e38a2f8 drift: x.days = [0, 0]; split = "arm == a"
063000fb39c262ef drift: visits = { path = "sqlite:///w.db", table = "visits", date_column = "day" }
6b9fda0276d5a1ac drift: visits = { path = "postgresql://host/w", table = "s.t", date_column = "day" }
7addb1d35888d7fe drift: visits = { path = "visits.csv", date_column = "day" }
2bd1ce86b5da916a drift: visits = { path = "visits.csv", date_column = "day", time_zone = "Europe/Paris" }
dc0495c10c6abb2f drift: visits.ready = "visits/{date}.done"
dc0495c10c6abb2f drift: visits.budget = "people"; job.budgets.people = { epsilon = 3, renews = "yearly" }
fcd5e5e89eca2580 fixed: x.dates = ["2026-01-01", "2026-01-28"]
fcd5e5e89eca2580 fixed: x.dates = [2026-01-01, 2026-01-28]
edf266d5d27fae72 fixed: x.dates = [2026-01-01, 2026-01-28]; x.step = 7
5877984186cdd1aa watched: name = "drift"
edb4b9022ca079a3 watched: tolerance = 0.03; volume = 0.5; by = { site = ["north", "south"] }
656e57654d4025b1 watched: x.days = [-28, -7]; x.step = 7; x.min_days = 2
5877984186cdd1aa watched: every = "monday"
68d1cb00d0d9797b watched: test = "mmd"; bounds = [0, 1]
1df82040eafa64a0 watched: test = "mmd"; scale = 2; tolerance = 0.1; per_column = true
4ac75009f42a093b watched: test = "mmd"; metric = "kolmogorov"
fc1e9d23e2560b70 watched: test = "hsic"; x.days = [0, 0]; x.columns = ["age"]; scale = 1
5877984186cdd1aa watched: job.watch.epsilon = 1
5877984186cdd1aa watched: job.watch.false_alarms_per_year = 1
65bc05dd29827cc3 mmd: paired = true
51e9158444f10f21 mmd: paired = false
20ef3daf22d3c9c3 mmd: given = "site"
a747338b0530259a mmd: given = ["site", "sex"]
e878049a18054ccb mmd: given = { hours = [20, 35, 45] }
8abc74c46aaa7caf mmd: size = 1000
7bc09e2b8feceea2 mmd: size = [1000, 2000]
39a29ca3502542ae mmd: device = "cpu"
822655ca83e880af mmd: device = "gpu"
b14b1b249fc296ab mmd: x.days = [0, 0]; split = "arm"
67bdb34028fdd023 mmd: x.days = [0, 0]; split = "age > 65"
5583d3e01d19eff4 mmd: test = "hsic"; x.days = [0, 0]; x.columns = ["age"]; given = "site"
f1880a552ef0ce9a groups: name = "drift"
c305113049cb42ee groups: groups = ["b", "a"]
9709f90bb3845bde groups: groups = [1, 2, 3]
1c5e84cd0f36e2e5 groups: x.columns = ["age"]; explain_epsilon = 0.2
5066f23d480bc94b memorization: name = "drift"
6008cdec36c7b8d7 memorization: tolerance = 0.01
02b6b0ff190cb25a memorization: synthetic.columns = ["age"]; train.columns = ["age"]; holdout.columns = ["age"]
29c11f71b0f050ee memorization: train.days = [-6, 0]
99e752cd702b9c30 memorization: unit = "patient"
5066f23d480bc94b memorization: every = "monday"
958b1904d5f4cd99 mechanism: name = "drift"
958b1904d5f4cd99 mechanism: claimed_epsilon = 1.0
4d3bb4e78e092c72 mechanism: claimed_epsilon = 0.5; delta = 1e-6
6c6130d577e04073 mechanism: renyi_order = 2
3f098e977cb652a0 mechanism: function = "other.noise:count"
958b1904d5f4cd99 mechanism: data = [1.0, 1.0, 1.0]
60f1fd1f15d653d1 mechanism: data = [[0, 1], [1, 0]]
e0263ce51edd73bb mechanism: runs = 20_000; batched = true
797665224fe8ee00 mechanism: low_bits = false
e138d57284a8b97f mechanism: bounds = [0, 1]
2bf7c872b4e280f5 mechanism: neighbours = [[1, 1, 0]]
958b1904d5f4cd99 mechanism: every = "monday"
958b1904d5f4cd99 mechanism: job.audits.false_alarms_per_year = 0.1
287af4a72ab0e5d3 zcdp: claimed_rho = 0.5
72acf3db1a41ba2a membership: name = "drift"
3aa37b310a8f8a54 membership: delta = 1e-9
6075fdf10d230c2f membership: score = "loss"; member = "trained"
929d4ed2bd798ab4 membership: data.where = "run == 1"
72acf3db1a41ba2a membership: every = "month"
""")
def test_the_checks_and_sources_of_0_2_0(key, expected, text):
    kind, changes = text.split(": ", 1)
    check = dict.fromkeys(["epsilon", "x", "y"]) | merged(toml(KINDS[kind]), toml(changes))
    job, visits = check.pop("job", None), check.pop("visits", None)
    assert key(check, visits, job)[:16] == expected
