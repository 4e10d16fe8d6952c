// Three qubits: a penalty kick against a keeper who guesses the side.
// It scores if the keeper dives the wrong way, and 30% of the time if not.
// The kicker goes left 60% of the time and the keeper 45%. The mean is 0.657.
OPENQASM 2.0;
include "qelib1.inc";
qreg kicker[1];
qreg keeper[1];
qreg goal[1];
ry(1.7721542475852274) kicker[0];
ry(1.4706289056333368) keeper[0];
cx kicker[0], keeper[0];  // now 1 if they went different ways
// Half the sum, then half the difference, of the angles for 0.3 and 1.
ry(2.1504360671586007) goal[0];
cx keeper[0], goal[0];
ry(-0.9911565864311923) goal[0];
cx keeper[0], goal[0];
