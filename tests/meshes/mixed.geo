// Three cubes in a row, of hexahedra, prisms and tetrahedra; pyramids join the last to the prisms' quadrangles.
// gmsh -3 mixed.geo -o mixed.msh; with -format msh40 for mixed-40.msh; with -order 2 -part 2 -bin for mixed-parts.msh
For k In {0:3}
  Point(k + 1) = {k, 0, 0, 1}; Point(k + 5) = {k, 1, 0, 1}; Line(k + 1) = {k + 1, k + 5};
EndFor
For k In {1:3}
  Line(k + 4) = {k, k + 1}; Line(k + 7) = {k + 4, k + 5};
  Curve Loop(k) = {k + 4, k + 1, -(k + 7), -k}; Plane Surface(k) = {k};
EndFor
Transfinite Curve{:} = 2; Transfinite Surface{1}; Recombine Surface{1};
Extrude{0, 0, 1}{ Surface{1, 2}; Layers{1}; Recombine; }
Extrude{0, 0, 1}{ Surface{3}; }
Physical Volume("all") = Volume{:};
Physical Surface("hot") = Surface In BoundingBox{-0.1, -0.1, -0.1, 0.1, 1.1, 1.1};
Physical Surface("cold") = Surface In BoundingBox{2.9, -0.1, -0.1, 3.1, 1.1, 1.1};
