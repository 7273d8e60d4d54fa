SetFactory("OpenCASCADE"); Rectangle(1) = {-2, -2, 0, 4, 4}; Disk(2) = {0, 0, 0, 1};
BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}
