"""The default quantile regressor: networks shared by all sites."""

import copy
import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from pvstream.base.arrays import Floats, Ints, State, rearrange
from pvstream.base.randomness import Purpose, stream
from pvstream.config import Config
from pvstream.model.features.matrix import Feature, FeatureMatrix
from pvstream.model.marginals.climatology import PRIOR_OFFSETS
from pvstream.model.marginals.ensemble import MEMBERS, NetworkEnsemble, predict
from pvstream.model.marginals.pretrained import Handover, PretrainedModel
from pvstream.model.marginals.replay_buffer import ReplayBuffer
from pvstream.model.marginals.scaler import Scaler

# Young networks have the most to learn, and a large fleet brings more news each day.
_FEWEST_BATCHES = 8
_EXTRA_BATCHES_AT_FIRST = 24
_YOUNG_ROUNDS = 40
_ROWS_FOR_A_BATCH = 32
_MOST_BATCHES = 200
_BATCH_ROWS = 96
# A site that joins a trained fleet leans on the pretrained model for about this long.
_NEW_SITE_DAYS, _OLD_SITE_DAYS = 7.0, 28.0
_JUDGED_ROWS = 2000
# A young state of format 1 goes from physics to its network as it would have: in this many.
_FORMAT_1_ROUNDS, _FORMAT_1_ROWS = 14, 400
_TYPICAL_LIT_HOURS = 13
_RESIZE_EVERY = 5
_RESIZE_SPREAD = 0.35


class NetworkRegressor:
    """Each day's rows join a memory, from which the networks take a bounded number of steps."""

    most_rows: int | None = 30_000

    def __init__(self, config: Config, columns: Sequence[Feature]) -> None:
        self._seed = config.output.seed
        self._pretrained = PretrainedModel([column.name for column in columns])
        self._days_column = [column.name for column in columns].index("days_measured")
        self._handover: Handover | None = Handover()
        # A remembered row is the target followed by the inputs. Once the target has been taken
        # out, its place serves for the constant input that the networks need.
        columns = [Feature("target", least_spread=1.0, noise=0.0, proportional=True), *columns]
        self._noise = np.array([column.noise for column in columns], np.float32)
        self._proportional = np.array([column.proportional for column in columns], np.float32)
        self._scaler = Scaler(columns)
        steps_per_hour = 3600 // int(config.day.step.total_seconds())
        self._memory = ReplayBuffer(
            len(columns), len(config.sites) * _TYPICAL_LIT_HOURS * steps_per_hour
        )
        names = [column.name for column in columns]
        self._networks = NetworkEnsemble(names, 0.5 + PRIOR_OFFSETS, self._seed)
        self._rounds = self._new_rows = 0
        self._days_trained = np.zeros(len(config.sites), np.float32)

    def of_sites(self, sites: slice) -> Self:
        part = copy.copy(self)
        part._memory, part._days_trained = self._memory.without_rows(), self._days_trained[sites]
        return part

    def predict(self, rows: FeatureMatrix) -> Floats:
        if self._handover is None:
            physics = rows.physical_ratio[:, None] + PRIOR_OFFSETS
            return physics + self._format_1_share() * (self._learned(rows) - physics)
        days = np.expm1(rows.values[:, self._days_column, None])
        # A site whose meter has long been silent has no recent days, but it is not new.
        days = np.maximum(days, self._days_trained[rows.site, None])
        shares = self._handover.share * (1 - np.exp(-days / _NEW_SITE_DAYS))
        first_guess = self._pretrained.predict(rows.values)
        return np.asarray(first_guess + shares * (self._learned(rows) - first_guess))

    def learn(self, rows: FeatureMatrix, ratio: Floats, is_new_day: bool) -> None:
        if is_new_day:
            self._judge(rows, ratio)
        self._rounds += is_new_day
        self._days_trained[rows.site] = np.minimum(
            self._days_trained[rows.site] + 1, _OLD_SITE_DAYS
        )
        rng = stream(self._seed, Purpose.TRAINING, self._rounds)
        news = np.column_stack([ratio, rows.values])
        self._scaler.update(news)
        self._memory.add(news, rng)
        self._new_rows += len(rows)
        if is_new_day:
            self._train(rng)
            self._new_rows = 0

    def _learned(self, rows: FeatureMatrix) -> Floats:
        inputs = self._scaler.transform(np.column_stack([rows.scale, rows.values]))
        inputs[:, 0] = 1
        return predict(self._networks.weights, inputs)

    def _format_1_share(self) -> float:
        return min(self._rounds / _FORMAT_1_ROUNDS, len(self._memory) / _FORMAT_1_ROWS, 1.0)

    def _judge(self, rows: FeatureMatrix, ratio: Floats) -> None:
        some = np.arange(0, len(rows), -(-len(rows) // _JUDGED_ROWS))
        rows = rows.take(some)
        if self._handover is None and self._format_1_share() == 1:
            self._handover = Handover()
            self._handover.trust_network()
        elif self._handover and self._rounds:
            pretrained = self._pretrained.predict(rows.values)
            self._handover.update(
                pretrained, self._learned(rows), ratio[some], rows.scale, self._rounds
            )

    def _train(self, rng: np.random.Generator) -> None:
        extra = _EXTRA_BATCHES_AT_FIRST * _YOUNG_ROUNDS // (_YOUNG_ROUNDS + self._rounds)
        batches = min(_FEWEST_BATCHES + extra + self._new_rows // _ROWS_FOR_A_BATCH, _MOST_BATCHES)
        shape = (batches, MEMBERS, _BATCH_ROWS)
        used = self._scaler.seen
        drawn = self._memory.sample(math.prod(shape), rng).compress(used, axis=1)
        # Some rows are shown as if the plant were larger or smaller, recent past and all. The
        # networks then follow a plant that grows, or loses a string, before they have seen one.
        resized = drawn[::_RESIZE_EVERY]
        growth = rng.lognormal(0, _RESIZE_SPREAD, (len(resized), 1)).astype(np.float32) - 1
        resized *= 1 + growth * self._proportional[used]
        inputs = self._scaler.transform(drawn, used).reshape(*shape, -1)
        # Noise keeps the networks from learning single days by heart. The rows differ from batch
        # to batch, so one draw of it serves every batch and member.
        inputs += rng.standard_normal(inputs.shape[2:], np.float32) * self._noise[used]
        inputs[..., 0] = 1
        self._networks.train(inputs, used, drawn[:, 0].reshape(*shape, 1))

    def get_state(self) -> State:
        return {
            "scaler": self._scaler.get_state(),
            "memory": self._memory.get_state(),
            "networks": self._networks.get_state(),
            "rounds": self._rounds,
            "new_rows": self._new_rows,
            "days_trained": self._days_trained.copy(),
            "handover": self._handover and self._handover.losses.copy(),
        }

    def set_state(self, state: State, stored_at: Ints, columns: Ints) -> None:
        columns = np.append(0, np.where(columns < 0, -1, columns + 1))
        self._scaler.set_state(state["scaler"], columns)
        self._memory.set_state(state["memory"], columns)
        self._networks.set_state(state["networks"], columns)
        self._rounds, self._new_rows = state["rounds"], state["new_rows"]
        if (days_trained := state.get("days_trained")) is not None:
            self._days_trained = rearrange(days_trained, stored_at, 0)
        if self._handover is None or state["handover"] is None:
            self._handover = None
        else:
            self._handover.losses = state["handover"].copy()
