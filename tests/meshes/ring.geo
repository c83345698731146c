// A quarter of a ring in the x-z plane, as six quadrangles of second order: gmsh -2 -order 2 ring.geo
// ring-all.msh is the same with -format msh22 -save_all, which loses the groups.
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {2, 0, 0}; Point(4) = {0, 0, 2}; Point(5) = {0, 0, 1};
Line(1) = {2, 3}; Circle(2) = {3, 1, 4}; Line(3) = {4, 5}; Circle(4) = {5, 1, 2};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
Transfinite Curve{1, 3} = 2; Transfinite Curve{2, 4} = 7; Transfinite Surface{1}; Recombine Surface{1};
Physical Surface("ring") = {1}; Physical Curve("inner") = {4}; Physical Curve("outer") = {2};
