// cos(theta/2) |01> + sin(theta/2) |10>: the Hartree-Fock state mixed with its double excitation.
// The ground state is at theta = -0.223537.
OPENQASM 3.0;
include "stdgates.inc";

input float[64] theta;
qubit[2] q;

x q[0];
ry(theta) q[1];
cx q[1], q[0];
