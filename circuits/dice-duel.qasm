// Five qubits: a loaded four-sided die wins if it rolls higher than a fair one.
// The loaded die's high bit is 1 with chance 0.7 and its low bit is fair. The mean is 0.475.
OPENQASM 2.0;
include "qelib1.inc";
qreg ours[2];
qreg theirs[2];
qreg win[1];
creg result[1];
gate differ a, b { cx a, b; }
h ours[0];
ry(1.9823131728623846) ours[1];
h theirs;
differ ours, theirs;
// We win on the high bit, or tie there and win on the low bit.
ccx ours[1], theirs[1], win[0];
x theirs[1];
c3x theirs[1], ours[0], theirs[0], win[0];
measure win[0] -> result[0];
