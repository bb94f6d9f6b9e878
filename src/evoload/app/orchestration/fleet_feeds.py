from evoload.project.fleet import pull


class FleetPull(pull.FleetPull):
    def run(self):  # type: ignore
        self._done = super().run()
        self.added, self.corrected = self._done.added, self._done.corrected

    def lines(self) -> list[str]:
        return [f"Pulled: {self._done.describe()}", *self._done.failures.values()]
