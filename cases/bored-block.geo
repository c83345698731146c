// gmsh -3 bored-block.geo
SetFactory("OpenCASCADE");
Box(1) = {-0.5, -0.5, 0, 1, 1, 0.3};
Cylinder(2) = {0, 0, 0, 0, 0, 0.3, 0.2};
BooleanDifference(3) = { Volume{1}; Delete; }{ Volume{2}; Delete; };
bore() = Surface In BoundingBox{-0.21, -0.21, -0.01, 0.21, 0.21, 0.31};
ends() = Surface In BoundingBox{-0.51, -0.51, -0.01, 0.51, 0.51, 0.01};
ends() += Surface In BoundingBox{-0.51, -0.51, 0.29, 0.51, 0.51, 0.31};
outside() = Abs(Boundary{ Volume{3}; });
outside() -= {bore(), ends()};
Physical Surface("bore") = bore();
Physical Surface("ends") = ends();
Physical Surface("outside") = outside();
Physical Volume("steel") = {3};
Mesh.MeshSizeMax = 0.2;
Mesh.MeshSizeFromCurvature = 24;
