// The unit square inside a collar of width 0.2, for values of g.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1};
Rectangle(2) = {-0.2, -0.2, 0, 1.4, 1.4};
BooleanFragments{Surface{1, 2}; Delete;}{}
Physical Surface("interior") = {1};
Physical Surface("collar") = {2};
Mesh.MeshSizeMax = 0.06;
