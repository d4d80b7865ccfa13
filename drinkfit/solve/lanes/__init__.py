"""Many independent solves at once, one in each lane of the processor's vector registers."""
