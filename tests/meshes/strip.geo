// Two squares side by side. For each of -format msh22 and msh41, with and without -bin: gmsh -2 strip.geo
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1};
Rectangle(2) = {1, 0, 0, 1, 1};
Coherence;
Physical Surface("copper") = {1};
Physical Surface("Steel, <mild>") = {2};
Physical Surface("all") = {1, 2};
Physical Curve("left") = Curve In BoundingBox{-0.1, -0.1, -0.1, 0.1, 1.1, 0.1};
Physical Curve("right end") = Curve In BoundingBox{1.9, -0.1, -0.1, 2.1, 1.1, 0.1};
Physical Curve("joint") = Curve In BoundingBox{0.9, -0.1, -0.1, 1.1, 1.1, 0.1};
Physical Curve("outside") = Abs(CombinedBoundary{ Surface{1, 2}; });
Mesh.MeshSizeMin = 0.45;
Mesh.MeshSizeMax = 0.45;
