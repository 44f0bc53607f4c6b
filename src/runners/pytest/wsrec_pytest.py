"""Gives each test its own cassette. Loaded by `wsrec_autoload`, or through PYTEST_PLUGINS by `--runner pytest`.

It requires only the standard library. Cassette names and request attribution match the Node plug-ins.
"""

import hashlib
import inspect
import os
import re
from pathlib import Path
from urllib.parse import quote, unquote

import pytest
from _pytest import runner

from wsrec_client import AUTO_CASSETTE_HEADER, CASSETTE_HEADER, AdminClient, AdminError, RequestLabeler

# The environment variable from which a child process inherits the cassette of its test.
CASSETTE_VARIABLE = "WSREC_TEST_CASSETTE"
CASSETTE_SEPARATOR = " > "
FIXTURE_PREFIX = "fixture:"
MAX_TITLE_LENGTH = 120


def to_name_segment(title):
    """Convert `title` to one segment of a cassette name.

    A title that is sanitized or truncated gets a hash suffix to stay unique.
    """
    sanitized_title = re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", " ", f" {title} ")
    truncated_title = re.sub(r"(?<= )>(?= )", "›", sanitized_title).strip()[:MAX_TITLE_LENGTH]
    if title and truncated_title == title:
        return title
    digest = hashlib.sha256(title.encode("utf-8", "replace")).hexdigest()[:8]
    return f"{truncated_title} #{digest}".strip()


def is_xdist_controller(config):
    is_distributed = config.getoption("dist", "no") != "no" and bool(config.getoption("tx", None))
    return is_distributed and not hasattr(config, "workerinput")


def add_failure(report, message):
    """Make `report` a failure that shows `message`, in addition to any failure that it has."""
    if hasattr(report.longrepr, "addsection") and report.failed:
        report.longrepr.addsection("wsrec", message)
        return
    report.longrepr = f"wsrec: {message}" + (f"\n\n{report.longrepr}" if report.failed else "")
    report.outcome = "failed"
    # pytest does not count a failure that has this attribute.
    vars(report).pop("wasxfail", None)


class CassettePlugin:
    """Tracks the cassette of the running test or fixture, and fails a test that differs from its recording."""

    def __init__(self, config, client, labeler, is_automatic):
        self._config = config
        self._client = client
        self._labeler = labeler
        self._is_automatic = is_automatic
        xdist_worker_id = getattr(config, "workerinput", {}).get("workerid")
        # Without xdist, tests run serially, so the server's default can cover unpatched clients and subprocesses.
        self._sets_server_default = xdist_worker_id is None
        # The wrapped command may run several sessions at once, each of which repeats the session's fixtures.
        worker_id = os.getpid() if is_automatic else xdist_worker_id
        self._root_cassette = f"worker:{worker_id}{CASSETTE_SEPARATOR}pytest" if worker_id else "pytest"
        self._test_cassette = None
        # For each cassette that has been activated, the journal id of its last reported miss.
        self._last_miss_ids = {}
        self._unchecked_cassettes = set()
        # The cassettes of the session, and of each module and class that has a fixture.
        self._scope_cassettes = set()
        # By fixture name: the parameters of its current instance, including those of its dependencies.
        self._parameters_by_fixture = {}
        # The reports of the running test's phases and subtests.
        self._reports = []
        # Whether the report of the running test's call phase can still be changed after its teardown.
        self._is_call_report_deferred = False
        # The journal entries of the misses that have been fetched and not yet reported.
        self._pending_misses = []

    def start_session(self):
        self._start_scope_cassette(self._root_cassette)
        self._activate_cassette(self._root_cassette)

    def end_session(self):
        self._labeler.cassette = None
        os.environ.pop(CASSETTE_VARIABLE, None)
        for cassette in sorted(self._scope_cassettes):
            self._finish_attempt(cassette, has_passed=True, is_partial=True)
        self._set_server_default(None)

    def defer_call_reports(self, monkeypatch):
        """Log the report of a call phase that passed only after the test's teardown, which may still send a write.

        No hook can delay a report, and an implementation of `pytest_runtest_protocol` would displace other plug-ins'.
        """
        original_call_and_report = runner.call_and_report
        deferred_reports = []

        def call_and_report(item, when, log=True, **kwargs):
            if item.config is not self._config or when == "setup":
                return original_call_and_report(item, when, log, **kwargs)
            if when == "call":
                self._is_call_report_deferred = True
            try:
                report = original_call_and_report(item, when, False, **kwargs)
            finally:
                if deferred_reports:
                    item.ihook.pytest_runtest_logreport(report=deferred_reports.pop())
            if log and when == "call" and report.passed:
                deferred_reports.append(report)
            elif log:
                item.ihook.pytest_runtest_logreport(report=report)
            return report

        monkeypatch.setattr(runner, "call_and_report", call_and_report)

    def _send_request(self, *arguments):
        try:
            return self._client.send_request(*arguments)
        except AdminError as error:
            pytest.exit(str(error), 3)

    def _set_server_default(self, cassette):
        if self._sets_server_default:
            body = {"cassette": cassette, "automatic": self._is_automatic}
            self._send_request("PUT", "/cassette", self._root_cassette, body)

    def _get_cassette_name(self, node):
        """Return the cassette of `node`.

        A package uses the session's cassette, because the segment of a file already includes its directories.
        """
        titles = []
        for ancestor in node.listchain():
            if isinstance(ancestor, pytest.File) and not isinstance(ancestor, pytest.Package):
                titles = [self._get_relative_path(ancestor.path)]
            elif titles:
                titles.append(ancestor.name)
        return CASSETTE_SEPARATOR.join([self._root_cassette, *map(to_name_segment, titles)])

    def _get_relative_path(self, path):
        config_directories = (directory for directory in path.parents if (directory / "wsrec.yaml").exists())
        project_root = next(config_directories, self._config.rootpath)
        return Path(os.path.relpath(path, project_root)).as_posix()

    def _create_fixture_segment(self, fixturedef, request):
        """Return the last segment of a fixture's cassette, which is the same whichever tests run.

        It includes the defining file, since two files may use one name, and the parameters, since each has its own
        instance.
        """
        name = fixturedef.argname
        parameters = [value for other in fixturedef.argnames for value in self._parameters_by_fixture.get(other, ())]
        if hasattr(request, "param"):
            has_stable_text = isinstance(request.param, (str, int, float, type(None))) and not fixturedef.ids
            parameters.append(str(request.param if has_stable_text else request.param_index))
        self._parameters_by_fixture[name] = parameters
        if parameters:
            name += f"[{'-'.join(parameters)}]"
        path = Path(getattr(inspect.unwrap(fixturedef.func), "__globals__", {}).get("__file__", request.node.path))
        is_installed = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
        if path != request.node.path and not is_installed:
            name += f" in {self._get_relative_path(path)}"
        return to_name_segment(FIXTURE_PREFIX + name)

    def _start_attempt(self, cassette):
        """Reset `cassette`. Return the cassette to use instead, if another one has its recordings."""
        self._last_miss_ids[cassette] = 0
        return self._send_request("POST", "/reset", cassette).get("fallback")

    def _start_scope_cassette(self, cassette):
        if cassette not in self._last_miss_ids:
            self._start_attempt(cassette)
            self._scope_cassettes.add(cassette)

    def _finish_attempt(self, cassette, has_passed, is_partial):
        """End the attempt in `cassette`. Return the error message for its unsent writes, or None."""
        report = self._send_request("POST", "/finish", cassette, {"passed": has_passed, "partial": is_partial})
        self._add_pending_misses(cassette, report.get("misses", []))
        self._unchecked_cassettes.discard(cassette)
        # A changed write is both a miss and unsent, and the report of the miss shows the difference.
        return None if "misses" in report else report.get("message")

    def _activate_cassette(self, cassette):
        self._labeler.cassette = cassette
        self._unchecked_cassettes.add(cassette)
        self._set_server_default(cassette)
        # xdist's workers are child processes too, but name their own tests.
        if not is_xdist_controller(self._config):
            os.environ[CASSETTE_VARIABLE] = quote(cassette, safe="")

    def _add_pending_misses(self, cassette, entries):
        for entry in entries:
            if entry["id"] > self._last_miss_ids[cassette]:
                self._last_miss_ids[cassette] = entry["id"]
                self._pending_misses.append(entry)

    def _collect_new_misses(self):
        """Return the reports of the misses since the last call, as one string without duplicates."""
        for cassette in sorted(self._unchecked_cassettes):
            route = f"/requests?result=miss&after={self._last_miss_ids[cassette]}"
            self._add_pending_misses(cassette, self._send_request("GET", route, cassette))
        self._unchecked_cassettes = set()
        entries, self._pending_misses = self._pending_misses, []
        return "\n\n".join(dict.fromkeys(entry["message"] for entry in entries))

    def _find_call_report(self):
        return next((report for report in reversed(self._reports) if report.when == "call"), None)

    def _finish_test(self):
        """End the attempt of the running test. Return the error message for its unsent writes, or None."""
        is_expected_failure = any(hasattr(report, "wasxfail") for report in self._reports)
        has_passed = self._find_call_report() is not None and all(
            report.passed or hasattr(report, "wasxfail") for report in self._reports
        )
        return self._finish_attempt(self._test_cassette, has_passed, is_partial=is_expected_failure)

    @pytest.hookimpl(hookwrapper=True, tryfirst=True)
    def pytest_runtest_setup(self, item):
        self._test_cassette = self._get_cassette_name(item)
        self._reports = []
        self._is_call_report_deferred = False
        self._start_attempt(self._test_cassette)
        self._activate_cassette(self._test_cassette)
        yield

    @pytest.hookimpl(hookwrapper=True)
    def pytest_fixture_setup(self, fixturedef, request):
        """Give a fixture with a wider scope its own cassette, instead of that of the first test that uses it."""
        if request.scope == "function":
            yield
            return
        scope_cassette = self._get_cassette_name(request.node)
        self._start_scope_cassette(scope_cassette)
        own_cassette = scope_cassette + CASSETTE_SEPARATOR + self._create_fixture_segment(fixturedef, request)
        fallback_cassette = self._start_attempt(own_cassette)
        previous_cassettes = []
        has_passed = False

        def enter_fixture_cassette():
            previous_cassettes.append(self._labeler.cassette)
            self._activate_cassette(fallback_cassette or own_cassette)

        def restore_previous_cassette():
            self._activate_cassette(previous_cassettes.pop())

        def finish_fixture():
            restore_previous_cassette()
            if not fallback_cassette:
                self._finish_attempt(own_cassette, has_passed, is_partial=True)

        # Finalizers run in reverse order of registration, so these two enclose the fixture's own teardown.
        fixturedef.addfinalizer(finish_fixture)
        enter_fixture_cassette()
        has_passed = (yield).excinfo is None
        restore_previous_cassette()
        fixturedef.addfinalizer(enter_fixture_cassette)

    @pytest.hookimpl(hookwrapper=True, trylast=True)
    def pytest_runtest_makereport(self, item, call):
        report = (yield).get_result()
        self._reports.append(report)
        # A miss during a phase that passed is reported later, so that it fails the test itself.
        is_checked_later = call.when == "setup" or (call.when == "call" and self._is_call_report_deferred)
        if self._test_cassette is None or (report.passed and is_checked_later):
            return
        # The teardown of a function-scoped fixture is part of the test, so a write is unsent only after that phase.
        unsent_message = self._finish_test() if call.when == "teardown" else None
        message = self._collect_new_misses() or unsent_message
        if message:
            call_report = self._find_call_report()
            can_fail_call = self._is_call_report_deferred and call_report is not None and call_report.passed
            add_failure(call_report if can_fail_call else report, message)


def install_plugin(config, is_automatic):
    """Name the tests of `config`. Raise `AdminError`, and change nothing, if the admin API is unavailable."""
    inherited_cassette = unquote(os.environ.get(CASSETTE_VARIABLE, ""))
    client = AdminClient(os.environ)
    client.send_request("GET", "/mode", "pytest")
    monkeypatch = pytest.MonkeyPatch()
    config.add_cleanup(monkeypatch.undo)
    labeler = RequestLabeler(client, AUTO_CASSETTE_HEADER if is_automatic else CASSETTE_HEADER, monkeypatch)
    labeler.intercept_clients()
    config.add_cleanup(labeler.remove_import_listener)
    # A session that another test has started is part of that test.
    if inherited_cassette:
        labeler.cassette = inherited_cassette
    # The controller's cassette would collect the requests of every worker's unpatched clients in one trace.
    elif not (is_automatic and is_xdist_controller(config)):
        plugin = CassettePlugin(config, client, labeler, is_automatic)
        plugin.defer_call_reports(monkeypatch)
        config.pluginmanager.register(plugin, "wsrec-cassettes")
        config.add_cleanup(plugin.end_session)
        plugin.start_session()


@pytest.hookimpl(tryfirst=True)
def pytest_load_initial_conftests(early_config):
    if not os.environ.get("WSREC_URL"):
        raise pytest.UsageError('WSREC_URL is not set. Run the tests with "wsrec serve --runner pytest -- pytest".')


def pytest_configure(config):
    try:
        install_plugin(config, is_automatic=False)
    except AdminError as error:
        pytest.exit(str(error), 3)
