"""What can be seen to be wrong with a study, or to be left out of it, before it is fitted."""
