// A non-convex domain: its two arms interact across the gap between them.
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 1};
Disk(2) = {0, 0, 0, 0.35};
Rectangle(3) = {0, -0.1, 0, 1.2, 0.2};
BooleanDifference(4) = {Surface{1}; Delete;}{Surface{2, 3}; Delete;};
Physical Surface("horseshoe") = {4};
Mesh.MeshSizeMax = 0.04;
