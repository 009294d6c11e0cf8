"""Simulate the example recording: 20 noisy integrate-and-fire neurons with known connections.

Run ``python data/make_example.py`` to write the two CSV files beside this script again.
"""

from pathlib import Path

import numpy as np

SEED = 1
N_EXCITATORY, N_INHIBITORY = 16, 4
N = N_EXCITATORY + N_INHIBITORY
OUT_DEGREE = (2, 3)  # of an excitatory and of an inhibitory neuron

# Times are in seconds, potentials in millivolts above rest.
DURATION, WARMUP, DT = 600.0, 1.0, 0.0005
TAU_MEMBRANE, TAU_SYNAPSE, REFRACTORY = 0.020, 0.002, 0.002
THRESHOLD, RESET = 20.0, 10.0
NOISE = 4.0  # standard deviation of the free membrane potential


def draw_connections(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Weights (mV) and delays (steps), both indexed [target, source]."""
    weight = np.zeros((N, N))
    for source in range(N):
        inhibitory = source >= N_EXCITATORY
        others = np.delete(np.arange(N), source)
        targets = rng.choice(others, OUT_DEGREE[inhibitory], replace=False)
        low, high = (-5.0, -3.0) if inhibitory else (1.0, 2.5)
        weight[targets, source] = rng.uniform(low, high, targets.size).round(2)
    return weight, rng.integers(round(0.001 / DT), round(0.005 / DT), (N, N), endpoint=True)


def simulate(
    weight: np.ndarray, delay: np.ndarray, rng: np.random.Generator
) -> list[tuple[float, int]]:
    """(time, unit) of every spike after the warm-up."""
    drive = np.r_[rng.uniform(10.5, 12.5, N_EXCITATORY), rng.uniform(13.0, 14.0, N_INHIBITORY)]
    leak, transfer = -np.expm1(-DT / TAU_MEMBRANE), -np.expm1(-DT / TAU_SYNAPSE)
    kick = NOISE * np.sqrt(1 - (1 - leak) ** 2)

    potential = drive.copy()
    charge = np.zeros(N)  # has arrived at the synapses but not yet moved the potential
    in_transit = np.zeros((delay.max() + 1, N))  # ring buffer over steps
    free_from = np.zeros(N, int)
    spikes = []
    for step in range(round((WARMUP + DURATION) / DT)):
        charge += in_transit[step % len(in_transit)]
        in_transit[step % len(in_transit)] = 0
        before = potential
        potential = before + leak * (drive - before) + transfer * charge + rng.normal(0, kick, N)
        charge *= 1 - transfer
        potential[step < free_from] = RESET
        for unit in np.flatnonzero(potential >= THRESHOLD):
            crossing = (THRESHOLD - before[unit]) / (potential[unit] - before[unit])
            spikes.append(((step + crossing) * DT - WARMUP, unit))
            potential[unit] = RESET
            free_from[unit] = step + 1 + round(REFRACTORY / DT)
            in_transit[(step + delay[:, unit]) % len(in_transit), np.arange(N)] += weight[:, unit]
    return sorted(spike for spike in spikes if 0 <= spike[0] < DURATION)


def main() -> None:
    rng = np.random.default_rng(SEED)
    weight, delay = draw_connections(rng)
    folder = Path(__file__).parent
    with open(folder / "example_spikes.csv", "w", newline="") as file:
        file.write("unit,time (s)\n")
        file.writelines(f"{unit},{time:.4f}\n" for time, unit in simulate(weight, delay, rng))
    with open(folder / "example_connections.csv", "w", newline="") as file:
        file.write("source,target,weight,delay\n")
        file.writelines(
            f"{source},{target},{weight[target, source]:.2f},{delay[target, source] * DT:.4f}\n"
            for source, target in np.argwhere(weight.T)
        )


if __name__ == "__main__":
    main()
