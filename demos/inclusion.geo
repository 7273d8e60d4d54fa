// A plate with a round inclusion. Each physical surface is a region.
SetFactory("OpenCASCADE");
Rectangle(1) = {-1, -0.6, 0, 2, 1.2};
Disk(2) = {0, 0, 0, 0.3};
BooleanFragments{ Surface{1, 2}; Delete; }{}

e = 1e-3;
inclusion() = Surface In BoundingBox{-0.3 - e, -0.3 - e, -e, 0.3 + e, 0.3 + e, e};
plate() = Surface{:};
plate() -= inclusion();
Physical Surface("plate") = {plate()};
Physical Surface("inclusion") = {inclusion()};
Physical Curve("left") = Curve In BoundingBox{-1 - e, -1, -e, -1 + e, 1, e};
Physical Curve("right") = Curve In BoundingBox{1 - e, -1, -e, 1 + e, 1, e};
Mesh.MeshSizeMax = 0.03;
