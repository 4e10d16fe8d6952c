// A bull spread from 95 to 115 as a register of 8 prices: 3 qubits, mean 6.8774.
// Written by build_options.py, which holds the market.
// qbandits: register = [0, 1, 2]
// qbandits: values = [0.0, 0.0, 0.0, 0.0, 11.280747347201, 20.0, 20.0, 20.0]
// qbandits: reward_range = [0, 50]
OPENQASM 2.0;
include "qelib1.inc";
qreg price[3];
u3(1.576830842501291,0,-2.0379158395828525) price[0];
u3(2.065497658930874,0,0.26050852685354214) price[1];
u3(-0.1844524292977457,0,-0.48577051523392645) price[2];
cx price[0],price[1];
u3(-2.942510138244029,0,-1.6524371846011747) price[0];
u3(-0.24016294215631276,0,1.4859215614780865) price[1];
cx price[1],price[2];
u3(-0.8680933145721372,0,-1.6494412248960932) price[1];
u3(3.5825665297761646,0,3.1856541267697076) price[2];
