"""Write each test's result as it comes, so that a run which is cut off still tells something."""


class ResultWriter:
    def __init__(self, path):
        self._path = path
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("")

    def pytest_runtest_logreport(self, report):
        if report.when == "call" or not report.passed:
            with self._path.open("a", encoding="utf-8") as file:
                print(report.outcome, f"{report.duration:.2f}s", report.nodeid, file=file)
                if report.failed:
                    print(report.longreprtext, file=file)
