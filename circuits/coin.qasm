// A coin that pays with probability 0.3: the smallest oracle.
OPENQASM 2.0;
include "qelib1.inc";
qreg reward[1];
ry(1.1592794807274085) reward[0];  // 2 arcsin(sqrt(0.3))
