"""A playout that chooses, frame by frame, between waiting for a repair and concealing."""

import numpy as np
import torch
from torch import Tensor

from framemend.errors import check_range
from framemend.network import Clock
from framemend.playout.arrivals import Arrivals, earliest_later
from framemend.playout.jitter_buffer import JitterBuffer
from framemend.playout.playout import concealable_ms

_LONGEST_GAP_MS = 170
"""It never chooses to hold a picture longer. At 30 frames/s the W3C's statistics count 183 ms as a freeze."""

_LEAST_SHOWING = 0.5
"""While it catches up after a wait, each frame stays on the screen for this share of its time."""

_AWAITED_MS, _HISTORY_MS = 3000, 10_000
"""It minds the damage of the first time, and judges their chance by the frames of the second."""


class SelectiveWait(JitterBuffer):
    """A jitter buffer that holds a frame a little longer when a repair is near, and otherwise conceals.

    A frame needs its own packets and those of the frames that it predicts from. For each of them that is damaged,
    the playout looks at the earlier frames that were missing for as long. It waits if at least half of those were
    mended within the time that is left. So it need not know whether parity or resending does the mending.

    Args:
        least_ms: The wait of every frame, as in :class:`JitterBuffer`.
        patience_ms: The most that a frame waits beyond that.
        least_damage: A frame is concealed at once if a smaller share of its packets lies from its first gap on. The
            start of a frame is worth most, as VP8 has all its vectors there.
        round_trips: As in :class:`JitterBuffer`.
        longest_ms: Likewise.
        most_missing: Where those shares add up to more frames than this, concealment would show only a smear. The
            picture then holds still until they are mended, or until a key frame or a recovery has come.
    """

    def __init__(
        self,
        least_ms: float = 0,
        patience_ms: float = 70,
        least_damage: float = 0,
        round_trips: float = 0,
        longest_ms: float = 200,
        most_missing: float = 5,
    ) -> None:
        super().__init__(round_trips, longest_ms, least_ms)
        check_range("patience_ms", patience_ms, 0, _AWAITED_MS)
        check_range("least_damage", least_damage, 0, 1)
        check_range("most_missing", most_missing, 0, 10**6)
        self.patience_ms, self.least_damage, self.most_missing = patience_ms, least_damage, most_missing

    def extra_repr(self) -> str:
        return f"{super().extra_repr()}, patience_ms={self.patience_ms}, least_damage={self.least_damage}"

    def forward(self, arrivals: Arrivals, clock: Clock) -> Tensor:
        # With no data to go on, the picture holds still until some comes, for this frame or for a later one.
        data_ms = concealable_ms(arrivals).minimum(earliest_later(arrivals.first_ms)).numpy()
        due_ms = self.due_ms(arrivals, clock, torch.from_numpy(data_ms)).numpy()
        is_sent = (arrivals.bits > 0).numpy()
        shown_ms, last_ms = np.empty_like(due_ms), due_ms[:, 0] - clock.frame_ms
        for number, own_ms in enumerate(due_ms.T):
            latest_ms = own_ms + self.patience_ms
            now_ms = np.maximum(own_ms, np.minimum(last_ms + _LEAST_SHOWING * clock.frame_ms, latest_ms))
            now_ms = np.maximum(np.maximum(now_ms, last_ms), data_ms[:, number])
            limit_ms = np.maximum(np.minimum(latest_ms, last_ms + _LONGEST_GAP_MS), now_ms)
            awaited_ms = self._awaited_ms(arrivals, clock, due_ms, number, now_ms[:, None], limit_ms[:, None])
            now_ms = awaited_ms.clip(now_ms, limit_ms)
            missing = _damage(arrivals, clock, number, now_ms[:, None])[1].sum(1)
            is_shown = is_sent[:, number] & (missing <= self.most_missing)
            shown_ms[:, number], last_ms = (
                np.where(is_shown, now_ms, np.inf),
                np.where(is_shown, now_ms, last_ms),
            )
        return torch.from_numpy(shown_ms)

    def _awaited_ms(
        self,
        arrivals: Arrivals,
        clock: Clock,
        due_ms: np.ndarray,
        number: int,
        now_ms: np.ndarray,
        limit_ms: np.ndarray,
    ) -> np.ndarray:
        """``(trials,)``, when all damage is mended that is worth a wait from ``now_ms`` until ``limit_ms``."""
        complete_ms, (recent, damage) = arrivals.complete_ms.numpy(), _damage(arrivals, clock, number, now_ms)
        if not len(recent):
            return now_ms[:, 0]

        # The axes are the trials, the damaged frames and the earlier ones. Only the outcomes known by now count.
        past = slice(max(number - round(_HISTORY_MS / clock.frame_ms), 0), number)
        waited_ms, most_ms = ((own - due_ms[:, recent])[..., None] for own in (now_ms, limit_ms))
        took_ms = (complete_ms[:, past] - due_ms[:, past])[:, None]
        alike = (took_ms > waited_ms) & (due_ms[:, None, past] + most_ms <= now_ms[..., None])
        is_near = 2 * ((alike & (took_ms <= most_ms)).sum(2) + 1) >= alike.sum(2) + 1
        return np.where(
            (damage > 0) & (damage >= self.least_damage) & is_near, complete_ms[:, recent], 0
        ).max(1)


def _damage(
    arrivals: Arrivals, clock: Clock, number: int, now_ms: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The damaged frames that frame ``number`` needs at these ``(trials, 1)`` times, itself among them.

    Gives their numbers, and for each trial the share of their packets that lies from the first gap on.
    """
    recent = np.arange(max(number - round(_AWAITED_MS / clock.frame_ms), 0), number + 1)
    is_whole = arrivals.complete_ms.numpy()[:, recent] <= now_ms
    restart = (recent * (arrivals.restarts.numpy()[:, recent] & is_whole)).max(1, keepdims=True)
    damaged = ~is_whole & (recent >= restart)
    recent, damaged = recent[damaged.any(0)], damaged[:, damaged.any(0)]
    packets_ms = arrivals.packets_ms.numpy()[:, recent]
    after_gap = np.maximum.accumulate(packets_ms > now_ms[..., None], 2) & (packets_ms > 0)
    return recent, damaged * after_gap.sum(2) / np.maximum((packets_ms > 0).sum(2), 1)
