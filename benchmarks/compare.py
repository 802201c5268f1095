"""Compare rbfsearch with its peers by the evaluations they need. Finished runs are reused."""

import argparse
from dataclasses import dataclass

from benchmarks import pages, pictures, scores
from benchmarks.runs import Entry, Ledger, add_run_options, run_missing
from benchmarks.solvers import SOLVERS
from benchmarks.suites import QUICK, SUITES, Suite

OURS = "rbfsearch"
HEADLINE = ("cec", "tuning", "bbob-5", "paper")
PROFILED = "paper"
CLEAR_LEAD = 100 / 12  # half of one of a problem's six targets, in points


@dataclass(frozen=True)
class Results:
    """The runs of each solver that has been through a whole suite."""

    suite: Suite
    runs: dict

    @classmethod
    def read(cls, name, suite):
        runs = {solver: Ledger(name, solver).of(suite.load()) for solver in suite.seeds}
        return cls(suite, {solver: its for solver, its in runs.items() if its})

    @property
    def title(self):
        return f"{self.suite.title} ({len(self.suite.load())})"

    @property
    def strongest(self):
        """The peer with the highest overall score."""
        return max(self.runs.keys() - {OURS}, key=self.overall)

    def seeds(self, solver):
        return len(self.runs[solver]) // len(self.suite.load())

    def reached(self, solver):
        return scores.reached(self.suite.load(), self.runs[solver], self.suite.tolerances)

    def overall(self, solver):
        return scores.overall(self.suite.load(), self.runs[solver], self.suite.tolerances)

    def score(self, solver):
        return " / ".join(f"{percent:.0f}" for percent in self.reached(solver).mean(axis=0))

    def lead(self, peer):
        return scores.lead(self.overall(OURS), self.overall(peer))


def score_table(results):
    rows = [
        [
            each.title if solver == OURS else "",
            solver,
            each.seeds(solver),
            each.score(solver),
            "" if solver == OURS else each.lead(solver),
        ]
        for each in results
        for solver in each.runs
    ]
    return scores.markdown(["Suite (problems)", "Solver", "Seeds", "Score", "Our lead"], rows)


def headline_table(results):
    rows = [
        [
            each.title,
            each.score(OURS),
            f"{each.score(each.strongest)}, {each.strongest}",
            each.lead(each.strongest),
            f"{each.seeds(OURS)} and {each.seeds(each.strongest)}",
        ]
        for each in results
    ]
    return scores.markdown(["Suite (problems)", OURS, "Strongest peer", "Mean lead", "Seeds"], rows)


def loss_table(results):
    """Problem by problem, the final score against that of the suite's strongest peer."""
    rows = []
    for each in results:
        leads = (each.reached(OURS) - each.reached(each.strongest))[:, -1]
        pairs = zip(each.suite.load(), leads, strict=True)
        lost = [f"`{problem.name}`" for problem, lead in pairs if lead < -CLEAR_LEAD]
        counts = (leads > CLEAR_LEAD).sum(), (abs(leads) <= CLEAR_LEAD).sum(), len(lost)
        rows.append([each.suite.title, each.strongest, *counts, ", ".join(lost)])
    return scores.markdown(["Suite", "Peer", "Ahead", "Level", "Behind", "Behind on"], rows)


def report(suites, publish):
    results = {name: Results.read(name, suite) for name, suite in suites.items()}
    results = {name: r for name, r in results.items() if OURS in r.runs and len(r.runs) > 1}
    pages.show_table("scores", score_table(results.values()), publish)
    pages.show_table("losses", loss_table(results.values()), publish)
    if shown := [results[name] for name in (*HEADLINE, *QUICK) if name in results]:
        pages.show_table("headline", headline_table(shown), publish, pages.README)
        curves = pictures.progress([(each.suite, each.runs) for each in shown])
        pages.show_picture("progress", curves, publish)
    if profiled := results.get(PROFILED):
        profiles = pictures.profiles(profiled.suite.load(), profiled.runs)
        pages.show_picture("profiles", profiles, publish)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small sample, in a few minutes")
    parser.add_argument("--suites", nargs="+", choices=SUITES, default=list(SUITES))
    add_run_options(parser, SOLVERS)
    pages.add_publish_option(parser)
    arguments = parser.parse_args()
    suites = QUICK if arguments.quick else {name: SUITES[name] for name in arguments.suites}
    entries = [
        Entry(Ledger(name, solver), SOLVERS[solver], suite.load, seeds)
        for name, suite in suites.items()
        for solver, seeds in suite.seeds.items()
    ]
    run_missing(entries, arguments)
    # The manual shows every suite, whichever ran just now.
    report(SUITES if arguments.publish else suites, arguments.publish)


if __name__ == "__main__":
    main()
