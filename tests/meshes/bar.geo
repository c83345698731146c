// Two cubes side by side. For each of -format msh22 and msh41, with and without -bin: gmsh -3 bar.geo
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 1, 1};
Box(2) = {1, 0, 0, 1, 1, 1};
Coherence;
Physical Volume("copper") = {1};
Physical Volume("Steel, <mild>") = {2};
Physical Volume("all") = {1, 2};
Physical Surface("left") = Surface In BoundingBox{-0.1, -0.1, -0.1, 0.1, 1.1, 1.1};
Physical Surface("right end") = Surface In BoundingBox{1.9, -0.1, -0.1, 2.1, 1.1, 1.1};
Physical Surface("joint") = Surface In BoundingBox{0.9, -0.1, -0.1, 1.1, 1.1, 1.1};
Physical Surface("outside") = Abs(CombinedBoundary{ Volume{1, 2}; });
Mesh.MeshSizeMin = 1;
