"""The pytest entry point that `wsrec.dist-info` declares. It names tests automatically where that is possible.

A process that lacks this directory in PYTHONPATH never sees the entry point, whereas PYTEST_PLUGINS would make it fail.
Any version of Python or pytest may import this module, so its syntax is also valid in Python 2.
"""

import os
import sys

MINIMUM_PYTEST_VERSION = 7


def print_warning(reason):
    sys.stderr.write("wsrec: pytest's tests are not named. %s\n" % reason)


def pytest_configure(config):
    is_enabled = os.environ.get("WSREC_URL") and os.environ.get("WSREC_RUNNER", "") in ("", "auto")
    if not is_enabled or config.pluginmanager.hasplugin("wsrec_pytest"):
        return
    import pytest

    if getattr(pytest, "version_tuple", (0,))[0] < MINIMUM_PYTEST_VERSION:
        print_warning("That requires pytest %d or later, not %s." % (MINIMUM_PYTEST_VERSION, pytest.__version__))
        return
    import wsrec_pytest

    try:
        wsrec_pytest.install_plugin(config, is_automatic=True)
    except wsrec_pytest.AdminError as error:
        print_warning(error)
