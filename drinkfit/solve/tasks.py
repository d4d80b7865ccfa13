"""What a model's compiled function can be asked for; see generate.py."""

DERIVATIVE = 0  # out: dz/dt
JACOBIAN = 1  # out: the non-zero entries of the n x n Jacobian, by rows
INITIAL = 2  # out: the non-zero entries of z at the start
BREAKS = 3  # out: the longest step, the break points, then the jumps' non-zero derivatives by column
NEXT_POINT = 4  # out[0] falls to the next point of an input after t; here both count from `phase`
ADJOINT = 5  # out begins with n weights w. The next n receive w' df/dy, and to the rest is added w' df/dp
