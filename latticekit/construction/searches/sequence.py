"""Embedded sequences (Cools, Kuo and Nuyens, 2006).

Each component minimises the largest ratio, over the sizes b^m, of e² to that of the CBC vector for b^m alone. Ratios
within 10⁻³⁰ of each other tie, and the smallest candidate wins.
"""

import functools
import itertools
import threading
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np
from gmpy2 import mpq

from latticekit.arithmetic import modular, multiword
from latticekit.construction.correlation import passes
from latticekit.construction.correlation.budget import Spill
from latticekit.construction.loop import Request, component_by_component
from latticekit.construction.selection.partial_vector import TIE_BITS, Tally
from latticekit.construction.selection.scorer import Scorer
from latticekit.construction.selection.selection import TIE, Contest, LeastError, Shortlist, as_float
from latticekit.parallel.threads import share
from latticekit.system.scratch import Rows, new_rows
from latticekit.worst_case.error import Bounded

_NO_POSITIONS = np.empty(0, np.uint32)
# Up to this size, threads gain more by taking a vector each than by sharing its passes.
_SIDE_BY_SIDE = 2**18


def embedded(request: Request, sizes: Sequence[int]) -> list[int]:
    """Return the vector of the sequence with these sizes, the last of which is the problem's n."""
    problem, known = request.problem, request.known()
    if len(known) == problem.dim:
        return known
    scorer = Scorer(problem, sizes, limit=request.limit)
    # The work grows like n, and the sequence itself costs about as much as its largest size alone.
    done = dict.fromkeys([*sizes, 0], 0.0)

    def note(key: int, part: float) -> None:
        done[key] = part * (key or problem.n)
        request.progress(sum(done.values()) / (sum(sizes) + problem.n))

    alone = _each_alone(request, sizes, note)
    own = {d: Tally(problem.at_size(d), [c % d for c in known]) for d in sizes}
    layouts, budget = scorer.correlator.layouts, scorer.correlator.budget
    folders = {problem.n: budget.folder} if budget.doubles.spill == Spill.PLANES else {}
    worst = {d: new_rows(folders.get(d), layouts[d].tiles, layouts[d].rows * layouts[d].width) for d in sizes}

    def choose(z: Sequence[int], barred: Collection[int]) -> int:
        contest = LeastWorstRatio(scorer, z, barred, own, alone, worst)
        winner = contest.choose()
        # Once many components have had to be done again, it is cheaper to have the digits from the start.
        words = 2 if own[problem.n].redone > 16 else 1
        for d, increment in contest.increments(winner, words).items():
            own[d].append(winner % d, increment)
        return winner

    return component_by_component(replace(request, progress=functools.partial(note, 0)), choose)


def _each_alone(request: Request, sizes: Sequence[int], note: Callable[[int, float], None]) -> dict[int, Tally]:
    """Return the errors of the CBC vector for each size by itself."""
    problem, stopped = request.problem, threading.Event()

    def build(d: int, threads: int) -> Tally:
        def progress(part: float) -> None:
            if stopped.is_set():
                raise KeyboardInterrupt
            note(d, part)

        level = problem.at_size(d)
        level.threads = threads
        checkpoint = request.checkpoint.part(f"alone-{d}")
        tally = _tally_of_cbc(Request(level, progress=progress, limit=request.limit, checkpoint=checkpoint))
        level.threads = problem.threads
        return tally

    small = [d for d in reversed(sizes) if d <= _SIDE_BY_SIDE and not request.limit.memory]
    try:
        tallies = share(lambda d: build(d, max(problem.threads // 2, 1)), small, problem.threads) if small else []
    except BaseException:
        stopped.set()
        raise
    return dict(zip(small, tallies, strict=True)) | {d: build(d, problem.threads) for d in sizes if d not in small}


def _tally_of_cbc(request: Request) -> Tally:
    scorer, tally = Scorer(request.problem, limit=request.limit), Tally(request.problem, request.known())

    def choose(z: Sequence[int], barred: Collection[int]) -> int:
        contest = LeastError(scorer, z, barred)
        winner = contest.choose()
        tally.append(winner, contest.increments(winner)[request.problem.n])
        return winner

    component_by_component(request, choose)
    return tally


class LeastWorstRatio(Contest):
    """The contest of an embedded sequence. `worst` is room for one value for each candidate of each size."""

    def __init__(
        self,
        scorer: Scorer,
        z: Sequence[int],
        barred: Collection[int],
        own: dict[int, Tally],
        alone: dict[int, Tally],
        worst: dict[int, Rows],
    ) -> None:
        super().__init__(scorer, z, barred)
        self._own, self._alone, self._worst = own, alone, worst
        self._bits, self._own_error = 4, mpq()

    def _all_tie(self) -> bool:
        return super()._all_tie() or len(self.z) in self.problem.recurrence().idle

    def _lines(self, sums: dict[int, Bounded]) -> tuple[dict[int, tuple[mpq, mpq]], mpq]:
        """Return each size's ratio as (slope, offset) in R, and a bound on the error of ratios near those of `sums`."""
        j, lines, errors = len(self.z), {}, []
        origin = self.origin
        for d, r in sums.items():
            self._own[d].sharpen(j, self._bits)
            self._alone[d].sharpen(j + 1, self._bits)
            before, best = self._own[d].after(j), self._alone[d].after(j + 1)
            slope = 1 / (d * best.value)
            lines[d] = (slope, slope * (d * before.value + self.constant * self.problem.kernel.total(d) + origin.value))
            errors.append((slope * (d * before.error + origin.error + r.error), best.error / best.value))
        ratio = max(abs(lines[d][0] * r.value + lines[d][1]) for d, r in sums.items())
        self._own_error = max(lines[d][0] * (origin.error + r.error) for d, r in sums.items()) / max(ratio, 1)
        return lines, max(mpq(5, 4) * (absolute + relative * (ratio + absolute)) for absolute, relative in errors)

    def _sharper(self, attempt: Callable[[], Shortlist]) -> Shortlist:
        """Make a shortlist, with more digits of the earlier errors for as long as they are what leaves it in doubt."""
        while (shortlist := attempt()).winner() is None:
            if self._bits >= TIE_BITS + 40 * self.words or shortlist.error < 16 * self._own_error * abs(shortlist.best):
                break
            self._bits = max(self._bits + 4, min(6 - int(multiword.log2(shortlist.error)), TIE_BITS))
            if self._bits > 50:  # past what two words give, each attempt costs as much as a far better one
                self._bits += 40
        return shortlist

    def _from_known(self) -> Shortlist:
        rivals = self.without_twins(self.known)

        def attempt() -> Shortlist:
            lines, error = self._lines({d: self.known[rivals[0]][d] for d in self.deciding})
            ratios = {c: {d: a * self.known[c][d].value + b for d, (a, b) in lines.items()} for c in rivals}
            scores = {c: max(ratios[c].values()) for c in rivals}
            best = min(scores.values())
            shortlist = Shortlist.of(scores, error, (TIE * (best - error), TIE * (best + error)))
            # The sizes at which each rival's ratio can be its worst. Rivals that agree at all of these tie.
            worst = {c: [d for d in lines if ratios[c][d] >= best - 2 * error] for c in shortlist.scores}
            smallest = {(d[-1], modular.fold(c, d[-1])): c for c, d in sorted(worst.items(), reverse=True)}
            rivals[:], self.deciding = smallest.values(), tuple(sorted({d for c in worst for d in worst[c]}))
            return replace(shortlist, scores={c: scores[c] for c in rivals})

        return self._sharper(attempt)

    def _from_sums(self, crowd: int) -> Shortlist:
        shortlist = self._sharper(lambda: self._filter(crowd))
        return shortlist if shortlist.crowded or shortlist.winner() else self._from_known()

    def _filter(self, crowd: int) -> Shortlist:
        lines, error = self._lines({d: Bounded(sums.least, sums.error) for d, sums in self.sums.items()})
        # Ratios are held as floats above a floor that no candidate's worst ratio is below.
        floor = max(lines[d][0] * sums.least + lines[d][1] for d, sums in self.sums.items())
        scaled = {
            d: (as_float(lines[d][0] * sums.unit), as_float(lines[d][0] * sums.reference + lines[d][1] - floor))
            for d, sums in self.sums.items()
        }
        minima, top = self._fill_worst(scaled), self.sums[self.problem.n].layout
        spread = max(abs(slope * min(self.sums[d].minima)) for d, (slope, _) in scaled.items())
        error += mpq(spread + abs(min(minima))) * multiword.power_of_two(-50)
        best = floor + mpq(min(minima))
        tie = (TIE * (best - error), TIE * (best + error))
        cut = as_float(best + tie[1] + 2 * error - floor)

        worst = self._worst[top.d]
        found = top.below(worst, minima, cut, max(top.places // min(self.sums) * 4 * crowd, 2 * crowd))
        rivals = None if found is None else self._rivals(np.array(found), scaled, as_float(best - 2 * error - floor))
        crowded = rivals is None or len(rivals) > 2 * crowd
        if rivals is None or crowded:
            rivals = [top.smallest_below(worst, minima, cut)] if tie[0] > error else []
        positions = self._positions(np.array(rivals, np.int64))
        self.known = {
            top.unit(p): {d: Bounded(sums.at(int(positions[d][i])), sums.error) for d, sums in self.sums.items()}
            for i, p in enumerate(rivals)
        }
        scores = {top.unit(p): floor + mpq(worst.item(p)) for p in rivals}
        return Shortlist({c: scores[c] for c in self.without_twins(scores)}, best, error, tie, crowded)

    def _fill_worst(self, scaled: dict[int, tuple[float, float]]) -> list[float]:
        """Set `worst` to each candidate's largest ratio up to each size, and return the least in each top tile."""
        correlator, below = self.scorer.correlator, {d: lower for lower, d in itertools.pairwise(self.sums)}

        def fill(d: int, tile: int) -> float:
            coarse = np.ravel(self._worst[below[d]]) if d in below else np.empty(0)  # type: ignore[arg-type]
            positions = correlator.reductions[below[d]][tile] if d in below else _NO_POSITIONS
            row, used = self._worst[d][tile], self.sums[d].layout.used
            least = passes.worst_level(self.sums[d].values[tile], *scaled[d], coarse, positions, row[:used])
            self._worst[d][tile] = row
            return least

        return [correlator.over_tiles(d, fill) for d in self.sums][-1]

    def _positions(self, top: np.ndarray) -> dict[int, np.ndarray]:
        """Return where some candidates of the largest size sit at every size."""
        positions = {self.problem.n: top}
        for d, below in itertools.pairwise(reversed(self.sums)):
            tile, place = np.divmod(positions[d], self.sums[d].values.shape[1])
            positions[below] = (
                self.scorer.correlator.reductions[below].take(tile * self.sums[d].layout.used + place).astype(np.int64)
            )
        return positions

    def _rivals(self, found: np.ndarray, scaled: dict[int, tuple[float, float]], active: float) -> list[int]:
        """Keep the smallest of the candidates that tie because they agree at every size that can be their worst."""
        positions = self._positions(found)
        keys = np.zeros((2, len(found)), np.int64)
        for d, sums in self.sums.items():
            counts = scaled[d][0] * sums.values.take(positions[d]) + scaled[d][1] >= active
            keys[0] = 2 * keys[0] + counts
            keys[1, counts] = positions[d][counts]
        by_size = np.argsort(self.sums[self.problem.n].layout.units(found))
        return found[by_size[np.unique(keys[:, by_size], axis=1, return_index=True)[1]]].tolist()
