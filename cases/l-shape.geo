// gmsh -2 l-shape.geo
size = 0.5;
Point(1) = {0, 0, 0, size};
Point(2) = {1, 0, 0, size};
Point(3) = {1, 1, 0, size};
Point(4) = {-1, 1, 0, size};
Point(5) = {-1, -1, 0, size};
Point(6) = {0, -1, 0, size};
For k In {1:6}
  Line(k) = {k, k % 6 + 1};
EndFor
Curve Loop(1) = {1:6};
Plane Surface(1) = {1};
Physical Curve("notch") = {1, 6};
Physical Curve("rim") = {2:5};
Physical Surface("plate") = {1};
