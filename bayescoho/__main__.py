"""`python -m bayescoho`."""

from bayescoho.cli import main

if __name__ == "__main__":
    main()
