"""`hypersindy-train`, for a checkout. Try `python train.py --help`."""

from hypersindy.cli.commands.train import main

if __name__ == "__main__":
    main()
