import os

import pytest

from harness import PROGRAM, output_of, python_environment, skip_if_sanitized


@pytest.fixture(scope="session")
def prefix(tmp_path_factory):
    """An installation that has been moved since, as a package's is."""
    skip_if_sanitized()
    first = tmp_path_factory.mktemp("installed") / "first"
    output_of("cmake", "--install", PROGRAM.parent, "--prefix", first)
    return first.rename(first.with_name("moved"))


@pytest.fixture(scope="session")
def library(prefix):
    (found,) = prefix.rglob("libcprand.so")
    return found


@pytest.fixture(scope="session")
def environment(prefix, library):
    """That of a user who has installed everything."""
    return python_environment() | {
        "PATH": f"{prefix / 'bin'}:{os.environ['PATH']}",
        "LD_LIBRARY_PATH": str(library.parent),
        "PKG_CONFIG_PATH": str(library.with_name("pkgconfig")),
        "CMAKE_PREFIX_PATH": str(prefix),
    }
