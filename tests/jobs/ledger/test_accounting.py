from fnmatch import fnmatchcase
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dpstats_jobs._ledger.accounting import Budget, PrivacyLoss, largest_rho, zcdp_epsilon
from dpstats_jobs._ledger.locations import covers, overlap
from dpstats_pipeline.extension import canonical


def opendp_epsilon(rho, delta):
    from opendp.combinators import make_zCDP_to_approxDP
    from opendp.domains import atom_domain
    from opendp.measurements import make_gaussian
    from opendp.metrics import absolute_distance
    from opendp.mod import enable_features

    enable_features("contrib")
    space = atom_domain(T=float, nan=False), absolute_distance(T=float)
    return make_zCDP_to_approxDP(make_gaussian(*space, (2 * rho) ** -0.5)).map(1.0).epsilon(delta)


@pytest.mark.parametrize("rho", [1e-4, 0.01, 0.55, 3.0, 40.0])
@pytest.mark.parametrize("delta", [1e-3, 1e-6, 1e-12])
def test_the_conversion_agrees_with_opendp(rho, delta):
    assert zcdp_epsilon(rho, delta) == pytest.approx(opendp_epsilon(rho, delta), rel=1e-6)


@settings(derandomize=True, deadline=None)
@given(st.floats(0.01, 1000), st.floats(1e-15, 0.01))
def test_the_largest_rho_fits_and_wastes_nothing(epsilon, delta):
    rho = float(largest_rho(Fraction(epsilon), Fraction(delta)))
    assert zcdp_epsilon(rho, delta) <= epsilon < zcdp_epsilon(rho * (1 + 1e-9), delta)


def test_delta_can_run_out_before_epsilon():
    budget, cost = Budget(Fraction(10), Fraction("1e-5")), PrivacyLoss(Fraction(1), Fraction("4e-6"))
    assert [budget.times_affordable(cost.repeated(n), cost) for n in range(4)] == [2, 1, 0, 0]
    assert budget.times_affordable(cost, PrivacyLoss()) is None


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ("/d/{date}.csv", "/d/2026-01-31.csv", True),
        ("/d/{date}.csv", "/d/reference.csv", False),
        ("/d/{date}.csv", "/d/*.csv", True),
        ("/d/{date}.csv", "/d/*.parquet", False),
        ("/d/{date}.csv", "/d/{date:%Y-%m-%d}.csv", True),
        ("/d/{date:%Y/%m/%d}/a.csv", "/d/2026", True),
        ("/d/{date}-a.csv", "/d/{date}-b.csv", False),
        ("/d/visits", "/d/visits/part-0.parquet", True),
        ("/d/visits", "/d/visits2", False),
        ("/d/**/a.csv", "/d/x/y/a.csv", True),
        ("/d/a*.csv", "/d/*b.csv", True),
        ("/d/part-[01].csv", "/d/part-1.csv", True),
        ("/d/[old]/a.csv", "/d/[old]/a.csv", True),
        ("s3://bucket/a", "s3a://bucket//a/", True),
        ("s3://bucket/a.zip", "zip://a.csv::s3://bucket/a.zip", True),
        ("/d/a::b.csv", "/e/a::b.csv", False),
        ("s3://bucket/a", "s3://other/a", False),
    ],
)
def test_paths_that_may_share_a_file(first, second, expected):
    first, second = canonical(first), canonical(second)
    assert overlap(first, second) == overlap(second, first) == expected


@settings(derandomize=True, deadline=None, max_examples=300)
@given(
    st.text("ab?*", min_size=1, max_size=5).filter(lambda s: s != "**"), st.text("ab", min_size=1, max_size=5)
)
def test_overlap_with_a_plain_name_is_a_glob_match(pattern, name):
    assert overlap(f"/{pattern}", f"/{name}") == fnmatchcase(name, pattern)


@pytest.mark.parametrize(
    "pattern", ["d", "d/*/a.csv", "d/**/a.csv", "d/**/x/*.csv", "**/x", "d/x/y/z", "d/?"]
)
def test_a_pattern_covers_the_files_that_a_glob_finds_or_that_lie_below_them(tmp_path, pattern):
    files = [tmp_path / name for name in ("d/a.csv", "d/x/a.csv", "d/x/y/a.csv", "d/y/x/b.csv", "e/a.csv")]
    for file in files:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.touch()
    found = set(tmp_path.glob(pattern))
    for file in files:
        assert covers(f"{tmp_path}/{pattern}", str(file)) == bool(found & {file, *file.parents})


def test_links_and_credentials_are_no_part_of_a_location(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "real")
    assert canonical(f"file://{tmp_path}/x/../link/a.csv") == canonical(f"{tmp_path}/real/a.csv")
    assert canonical("https://me:secret@host/a.csv?token=secret") == "http://host/a.csv"


@pytest.mark.parametrize(
    ("url", "kept"),
    [
        ("https://secret@host/a.csv", "http://host/a.csv"),
        ("ftp://me:se/cret@host:21/a.csv", "ftp://host:21/a.csv"),
        ("s3://bucket/a?.csv?sig=se/cret&more=1", "s3://bucket/a?.csv"),
        ("sftp://host:22/ann@ward/a.csv", "sftp://host:22/ann@ward/a.csv"),
        ("http://me@corp.example:p@ss word@host/a.csv", "http://host/a.csv"),
        ("abfs://me:secret@account/a.csv", "abfs://account/a.csv"),
        ("oci://bucket@space/a.csv", "oci://bucket@space/a.csv"),
        ("abfss://box@account/a.csv", "abfs://box@account/a.csv"),
    ],
)
def test_a_location_keeps_its_address_and_no_secret(url, kept):
    assert canonical(url) == kept
