// Two qubits: it rains 30% of the time, and a stall sells with chance 0.9 if so, else 0.2.
// The mean is 0.41.
OPENQASM 2.0;
include "qelib1.inc";
qreg rain[1];
qreg sale[1];
ry(1.1592794807274085) rain[0];
// Half the sum, then half the difference, of the angles for 0.2 and 0.9.
ry(1.7126933813990606) sale[0];
cx rain[0], sale[0];
ry(-0.7853981633974483) sale[0];
cx rain[0], sale[0];
