"""esDNN in PyTorch and in jitted JAX, for training.py. Prints its timings as JSON; compiling is not timed."""

import json
import statistics
import sys
import timeit
from collections.abc import Callable
from typing import Any

import numpy as np

BATCH, WINDOW, FILTERS, WIDTH, UNITS, DENSE, DROPOUT = 72, 30, 32, 5, 32, 16, 0.2
TRAINING_ROWS, EPOCHS = 40_000, 3

# Each rival is timed at the size of batch that suits it best.
FORECAST_BATCHES = (32, 64, 256, 1024)

# One epoch over these batches of indices, and the forecasts from these windows.
Rival = tuple[Callable[[np.ndarray], object], Callable[[np.ndarray], np.ndarray]]


def pytorch(windows: np.ndarray, targets: np.ndarray) -> Rival:
    import torch
    from torch import nn

    torch.set_num_threads(1)
    front = nn.Sequential(nn.ZeroPad1d((WIDTH - 1, 0)), nn.Conv1d(windows.shape[2], FILTERS, WIDTH), nn.ReLU())
    gru = nn.GRU(FILTERS, UNITS, batch_first=True)
    head = nn.Sequential(nn.Linear(UNITS, DENSE), nn.SiLU(), nn.Dropout(DROPOUT), nn.Linear(DENSE, 1))
    adam = torch.optim.Adam(nn.ModuleList([front, gru, head]).parameters(), fused=True)

    def forward(batch: np.ndarray) -> Any:
        return head(gru(front(torch.from_numpy(batch).mT).mT)[1][0])[:, 0]

    def epoch(batches: np.ndarray) -> None:
        for picked in batches:
            adam.zero_grad()
            nn.functional.huber_loss(forward(windows[picked]), torch.from_numpy(targets[picked])).backward()
            adam.step()

    def forecast(batch: np.ndarray) -> np.ndarray:
        if head.training:
            head.eval()
        with torch.inference_mode():
            return np.asarray(forward(batch))

    return epoch, forecast


def jax(windows: np.ndarray, targets: np.ndarray) -> Rival:
    import jax
    import jax.numpy as jnp

    sizes = [(WIDTH * windows.shape[2], FILTERS), (FILTERS, 3 * UNITS), (UNITS, 3 * UNITS), (UNITS, DENSE), (DENSE, 1)]
    start = [(jax.random.normal(jax.random.key(0), size) / size[0] ** 0.5, jnp.zeros(size[1])) for size in sizes]
    zeros = jax.tree.map(jnp.zeros_like, start)
    state, data = (start, zeros, zeros, jnp.array(1)), jax.device_put((windows, targets))

    def forward(layers: Any, batch: Any, kept: Any = 1.0) -> Any:
        def dense(index: int, values: Any) -> Any:
            return values @ layers[index][0] + layers[index][1]

        def cell(hidden: Any, from_input: Any) -> Any:
            (r_in, z_in, n_in), (r, z, n) = jnp.split(from_input, 3, 1), jnp.split(dense(2, hidden), 3, 1)
            update = jax.nn.sigmoid(z_in + z)
            return (1 - update) * jnp.tanh(n_in + jax.nn.sigmoid(r_in + r) * n) + update * hidden, None

        padded = jnp.pad(batch.swapaxes(0, 1), ((WIDTH - 1, 0), (0, 0), (0, 0)))
        features = jax.nn.relu(dense(0, jnp.concatenate([padded[lag : lag + WINDOW] for lag in range(WIDTH)], 2)))
        last, _ = jax.lax.scan(cell, jnp.zeros((len(batch), UNITS)), dense(1, features))
        return dense(4, jax.nn.silu(dense(3, last)) * kept)[:, 0]

    def huber(layers: Any, batch: Any, wanted: Any, count: Any) -> Any:
        kept = jax.random.bernoulli(jax.random.key(count), 1 - DROPOUT, (BATCH, DENSE)) / (1 - DROPOUT)
        miss = jnp.abs(forward(layers, batch, kept) - wanted)
        return jnp.where(miss < 1, miss * miss / 2, miss - 0.5).mean()

    @jax.jit
    def step(state: Any, data: Any, picked: Any) -> Any:
        layers, first, second, count = state
        slopes = jax.grad(huber)(layers, data[0][picked], data[1][picked], count)
        first = jax.tree.map(lambda mean, slope: 0.9 * mean + 0.1 * slope, first, slopes)
        second = jax.tree.map(lambda mean, slope: 0.999 * mean + 0.001 * slope * slope, second, slopes)
        rate = 1e-3 * jnp.sqrt(1 - 0.999**count) / (1 - 0.9**count)
        layers = jax.tree.map(lambda weight, m, v: weight - rate * m / (jnp.sqrt(v) + 1e-7), layers, first, second)
        return layers, first, second, count + 1

    def epoch(batches: np.ndarray) -> None:
        nonlocal state
        for picked in batches:
            state = step(state, data, picked)
        jax.block_until_ready(state)

    jitted = jax.jit(forward)
    return epoch, lambda batch: np.asarray(jitted(state[0], batch))


def timings(name: str, trace: str) -> dict[str, float]:
    rows = np.loadtxt(trace, np.float32, delimiter=",", skiprows=1)[:TRAINING_ROWS, 1:]
    rows = (rows - rows.min(0)) / np.ptp(rows, axis=0)
    windows = np.stack([rows[start : start + WINDOW] for start in range(len(rows) - WINDOW)])
    epoch, forecast = {"PyTorch": pytorch, "JAX": jax}[name](windows, rows[WINDOW:, 0])
    batches = np.random.default_rng(0).permutation(len(windows))[: len(windows) // BATCH * BATCH].reshape(-1, BATCH)
    epoch(batches[:5])

    def each_of(count: int, repeat: int) -> float:
        return statistics.median(timeit.repeat(lambda: forecast(windows[:count]), number=1, repeat=repeat)) / count

    return {
        "epoch": timeit.timeit(lambda: epoch(batches), number=1),
        "forecast": each_of(1, repeat=500),
        "batched": min(each_of(count, repeat=20) for count in FORECAST_BATCHES),
    }


def matmul_rate(size: int = 768) -> dict[str, float]:
    matrix, other = np.ones((2, size, size), np.float32)
    return {"rate": 2 * size**3 / min(timeit.repeat(lambda: matrix @ other, number=1, repeat=50))}


if __name__ == "__main__":
    print(json.dumps(matmul_rate() if sys.argv[1] == "matmul" else timings(*sys.argv[1:3])))
