// A plate with rounded corners and a round hole.
SetFactory("OpenCASCADE");
Rectangle(1) = {-1, -0.7, 0, 2, 1.4, 0.2};
Disk(2) = {0.45, 0, 0, 0.25};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
Physical Surface("plate") = {3};
Physical Curve("hole") = Curve In BoundingBox{0.1, -0.3, -1, 0.8, 0.3, 1};
Mesh.MeshSizeMax = 0.03;
