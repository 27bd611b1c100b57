import os
import random
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import regiongraph as rg

SMALL = {"models": [(4, 4), (6, 6)], "betas": [0, 1.0], "schemes": ["bethe", "plaquettes"]}
SMALL |= {"samples": 3, "seed": 7}
linux = pytest.mark.skipif(sys.platform != "linux", reason="workers are threads elsewhere")


def assert_same(first, second):
    timeless = (table.drop(columns="seconds") for table in (first, second))
    pd.testing.assert_frame_equal(*timeless, rtol=1e-12, atol=1e-20)


@pytest.fixture(scope="module")
def table():
    return rg.sweep(**SMALL, workers=1)


def test_each_row_is_that_of_infer_on_its_seed(table):
    assert len(table) == 24
    assert table.seed.nunique() == 3
    for row in table.itertuples():
        model = rg.edwards_anderson([int(side) for side in row.model.split("x")], seed=row.seed)
        result = rg.infer(model, row.scheme, beta=row.beta)
        assert (row.log_z, row.energy, row.solver) == (result.log_z, result.energy, result.solver)


def test_any_number_of_workers_gives_the_same_rows(table):
    assert_same(rg.sweep(**SMALL, workers=3), table)


def test_a_model_may_be_a_lambda(table):
    models = {"4x4": lambda seed: rg.edwards_anderson((4, 4), seed=seed)}
    assert_same(rg.sweep(**SMALL | {"models": models}, workers=2), table[:12])


def test_it_resumes_from_a_file_cut_at_any_byte(table, tmp_path):
    path = tmp_path / "rows.csv"
    rg.sweep(**SMALL, workers=1, output=path)
    whole = path.read_bytes()
    for length in [0, 5, whole.index(b"\n") + 1, *range(200, len(whole), 397), len(whole) - 1]:
        path.write_bytes(whole[:length])
        assert_same(rg.sweep(**SMALL, workers=1, output=path), table)
        kept = whole[: whole.rfind(b"\n", 0, length) + 1]
        assert path.read_bytes().startswith(kept)
        assert len(pd.read_csv(path)) == len(table)


def test_a_file_of_format_1_opens_whole(tmp_path):
    stored = Path(__file__).with_name("sweep_format_1.csv")
    resumed = rg.sweep(**SMALL, output=shutil.copy(stored, tmp_path))
    saved = pd.read_csv(stored)
    pd.testing.assert_frame_equal(resumed, saved[resumed.columns], rtol=1e-12, atol=1e-20)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 8}, "seed"),
        ({"samples": 2}, "samples"),
        ({"betas": [1.0]}, "betas"),
        ({"couplings": "bimodal"}, "models"),
        ({"schemes": "bethe"}, "schemes"),
        ({"tol": 1e-3}, "options"),
    ],
)
def test_a_file_from_other_settings_is_refused_and_kept(change, named, tmp_path):
    path = tmp_path / "rows.csv"
    rg.sweep(**SMALL, workers=1, output=path)
    before = path.read_bytes()
    with pytest.raises(rg.InputError, match=rf"different settings \({named}\)"):
        rg.sweep(**SMALL | change, output=path)
    assert path.read_bytes() == before


def test_another_function_of_the_same_name_is_refused(tmp_path):
    def go(side):
        models = [lambda seed: rg.edwards_anderson((side, 4), seed=seed)]
        rg.sweep(models, 1, "bethe", samples=1, seed=1, output=tmp_path / "rows.csv")

    go(4)
    with pytest.raises(rg.InputError, match="models"):
        go(5)


@pytest.mark.parametrize("content", [b"my notes", b"a,b\n1,2\n", b"\x89PNG\r\n\x00\xff\n"])
def test_a_foreign_file_is_refused_and_kept(content, tmp_path):
    (path := tmp_path / "rows.csv").write_bytes(content)
    with pytest.raises(rg.InputError, match="left as it is"):
        rg.sweep(**SMALL, output=path)
    assert path.read_bytes() == content


@linux
def test_sigkill_at_random_moments_loses_and_repeats_nothing(tmp_path):
    path, rng = tmp_path / "rows.csv", random.Random(1)
    command = [sys.executable, "-m", "regiongraph", "sweep", "--lattice", "32x32", "--beta", "2"]
    command += ["--scheme", "plaquettes", "--samples", "600", "--seed", "3", "--output", path]
    for _ in range(3):
        goal = (path.stat().st_size if path.exists() else 0) + rng.randrange(200, 20_000)
        with subprocess.Popen([*command, "--workers", "2"], stdout=subprocess.PIPE) as process:
            while process.poll() is None and not (path.exists() and path.stat().st_size > goal):
                time.sleep(0.002)
            process.kill()
            process.communicate(timeout=60)  # The pipe closes only when every worker has ended.
        assert process.returncode == -signal.SIGKILL
    subprocess.run(command, check=True, capture_output=True)
    unbroken = rg.sweep((32, 32), 2, "plaquettes", samples=600, seed=3, workers=1)
    assert_same(pd.read_csv(path)[unbroken.columns], unbroken)


def fatal_once(marker):
    """A model whose first maker other than this process is killed."""
    parent = os.getpid()

    def glass(seed):
        if os.getpid() != parent and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return rg.edwards_anderson((4, 4), seed=seed)

    return {"4x4": glass}


@linux
def test_a_lost_local_worker_loses_no_row(table, tmp_path):
    assert_same(rg.sweep(**SMALL | {"models": fatal_once(tmp_path / "x")}, workers=2), table[:12])
    assert (tmp_path / "x").exists()


@linux
def test_a_lost_dask_worker_loses_no_row(table, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        cluster.get_client() as client,
    ):
        survived = rg.sweep(**SMALL | {"models": fatal_once(tmp_path / "x")}, client=client)
        assert_same(rg.sweep(**SMALL, client=cluster.scheduler_address), table)
    assert_same(survived, table[:12])
    assert (tmp_path / "x").exists()


def test_the_command_prints_means_and_standard_errors(run, table, tmp_path):
    asked = [
        "sweep",
        "--lattice",
        "6x6",
        "--beta",
        "1",
        "--scheme",
        "plaquettes",
        "--samples",
        "3",
        "--seed",
        "7",
        "--json",
    ]
    means = run(*asked, "--output", tmp_path / "rows.csv").json
    energies = table.query("model == '6x6' and beta == 1 and scheme == 'plaquettes'").energy / 36
    assert means["energy"] == pytest.approx([energies.mean()])
    assert means["energy_error"] == pytest.approx([np.std(energies, ddof=1) / np.sqrt(3)])
    assert f"{energies.mean():.5f} ±" in run(*asked[:-1], "--output", tmp_path / "rows.csv").out


@pytest.mark.parametrize(
    "scheme",
    [
        lambda sites: rg.schemes.Kikuchi([sites]),
        lambda sites: rg.schemes.Cycles([sites]),
        lambda sites: rg.region_graph(rg.edwards_anderson((3, 3)), rg.schemes.Kikuchi([sites])),
    ],
)
def test_a_file_from_other_regions_of_the_same_name_is_refused(scheme, tmp_path):
    def sweep(sites):
        options = {"samples": 2, "seed": 1, "workers": 1, "output": tmp_path / "rows.csv"}
        return rg.sweep([(3, 3)], [1], [scheme(sites)], **options)

    pd.testing.assert_frame_equal(sweep([0, 1, 2]), sweep([0, 1, 2]))
    with pytest.raises(rg.RegionGraphError, match=r"different settings \(schemes\)"):
        sweep([0, 1, 4, 3])
