"""Final regret at any list of two-qubit error rates; one-qubit rates are a third of them."""

import argparse

import qbandits as qb


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rates", nargs="*", type=float, default=[0, 0.001, 0.002, 0.005, 0.01])
    parser.add_argument("--means", nargs="+", type=float, default=[0.4, 0.5])
    parser.add_argument("--policy", nargs="+", default=["qucb"])
    parser.add_argument("--horizon", type=float, default=1e5)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--accounting", default="calls")
    parser.add_argument("--out", help="a folder to store the results in")
    options = parser.parse_args()
    try:
        experiment = qb.Experiment(
            [qb.MultiArmedBandit(options.means)],
            options.policy,
            noise=[qb.Noise(rate / 3, rate, name=f"{rate:g}") for rate in options.rates],
            horizons=[options.horizon],
            runs=options.runs,
            accounting=options.accounting,
        )
        results = qb.run_experiment(experiment, options.out)
    except qb.InputError as error:
        parser.error(str(error))
    print(f"{options.runs} runs, {options.accounting} accounting")
    for cell in results:
        regret = f"{cell.mean_regret:.1f} +- {cell.std_regret:.1f}"
        print(f"{cell.policy:16} rate {cell.noise:8} regret {regret}")


if __name__ == "__main__":
    main()
