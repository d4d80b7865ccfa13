"""`python -m drinkfit`."""

from drinkfit.cli import main

if __name__ == "__main__":
    main()
