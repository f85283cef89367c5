"""`make test-install`: the demo from real installs outside the checkout. This downloads the dependencies."""

import contextlib
import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from test_package import ROOT, build_wheel


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=1800, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def find_python(version):
    pyenv = Path(os.environ.get("PYENV_ROOT", "~/.pyenv")).expanduser()
    for python in filter(None, [shutil.which(f"python{version}"), *pyenv.glob(f"versions/{version}.*/bin/python")]):
        if subprocess.run([python, "-V"], capture_output=True).returncode == 0:
            return python
    pytest.skip(f"Python {version} is neither on the PATH nor in pyenv")


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    return build_wheel(tmp_path_factory.mktemp("wheel"))


@pytest.fixture(scope="module", params=["3.11", "3.13"])
def venv(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("venv")
    run(find_python(request.param), "-m", "venv", folder)
    yield folder
    shutil.rmtree(folder)


def install(venv, source):
    """Replace the project, with any kernels cached beside it, and keep the dependencies."""
    run(venv / "bin/pip", "uninstall", "--yes", "advectnet")
    for leftover in venv.glob("lib/*/site-packages/advectnet"):
        shutil.rmtree(leftover)
    run(venv / "bin/pip", "install", "--quiet", source)


@contextlib.contextmanager
def read_only(folder):
    """Yield the start of a command that cannot write to the folder. Root ignores modes, so it needs a mount."""
    if os.geteuid() != 0:
        run("chmod", "-R", "a-w", folder)
        try:
            yield []
        finally:
            run("chmod", "-R", "u+w", folder)
    elif subprocess.run(["unshare", "--mount", "true"], capture_output=True).returncode == 0:
        script = 'mount --bind "$0" "$0" && mount -o remount,ro,bind "$0" && exec "$@"'
        yield ["unshare", "--mount", "--propagation", "private", "sh", "-c", script, folder]
    else:
        pytest.skip("root cannot make a mount namespace here")


def check_demo_twice(venv, folder, cache, prefix=()):
    """The first run compiles into `cache`, and the second compiles nothing."""
    variables = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "NUMBA_CACHE_DIR")}
    variables["XDG_CACHE_HOME"] = str(folder / "cache")
    kernels = []
    for name in ("demo", "demo-2"):
        done = run(*prefix, venv / "bin/advectnet", "demo", "--json", cwd=folder, env=variables)
        figures = json.loads(done.stdout)
        assert (figures["out"], figures["backend"], figures["blocks"]) == (f"{name}.zarr", "ray", 2)
        assert figures["gap_rmse"] < 0.5 * figures["mean_fill_rmse"]
        assert (folder / f"{name}.png").stat().st_size > 50_000
        assert ("Compiling" in done.stderr) == (name == "demo")
        kernels.append({path: path.stat().st_mtime_ns for path in cache.rglob("*.nb[ci]")})
    assert kernels[0] and kernels[1] == kernels[0]
    for command, out in (("report", "demo.html"), ("export", "demo.nc")):
        run(*prefix, venv / "bin/advectnet", command, "demo.zarr", "--out", out, cwd=folder, env=variables)
        assert (folder / out).stat().st_size > 100_000


def test_wheel_with_read_only_site_packages(venv, wheel, tmp_path):
    install(venv, wheel)
    with read_only(venv) as prefix:
        assert subprocess.run([*prefix, "touch", venv / "lib/probe"], capture_output=True).returncode != 0
        check_demo_twice(venv, tmp_path, tmp_path / "cache", prefix)


def test_git_url(venv, tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    install(venv, f"git+{ROOT.as_uri()}")
    check_demo_twice(venv, tmp_path, next(venv.glob("lib/*/site-packages/advectnet")))
