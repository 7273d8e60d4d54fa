"""Print the time and the largest u of each step of a `.pvd` file, with VTK's own readers."""

import sys
from pathlib import Path

from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader
from vtkmodules.vtkIOXMLParser import vtkXMLDataParser

index, parser = Path(sys.argv[1]), vtkXMLDataParser()
parser.SetFileName(str(index))
assert parser.Parse()
collection = parser.GetRootElement().FindNestedElementWithName("Collection")
for step in map(collection.GetNestedElement, range(collection.GetNumberOfNestedElements())):
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(index.parent / step.GetAttribute("file")))
    reader.Update()
    values = reader.GetOutput().GetPointData().GetArray("u")
    print(step.GetAttribute("timestep"), values.GetRange()[1])
