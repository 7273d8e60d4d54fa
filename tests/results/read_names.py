"""Print the first value of each field in result files, by VTK's or ADIOS2's own readers."""

import json
import sys
from xml.etree import ElementTree

import numpy as np


def by_adios(file):
    import adios2

    with adios2.Stream(file, "r") as stream:
        for _ in stream.steps():
            schema = ElementTree.fromstring(stream.read_attribute("vtk.xml"))
            arrays = [*schema.iterfind(".//PointData/*"), *schema.iterfind(".//CellData/*")]
            names = {array.get("Name") for array in arrays} - {"TIME"}
            ours = names - {"vtkOriginalPointIds", "vtkGhostType"}
            found = {name: float(np.ravel(stream.read(name))[0]) for name in ours}
    return found


def by_vtk(file):
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    reader = vtkXMLUnstructuredGridReader() if file.endswith(".vtu") else vtkXdmfReader()
    reader.SetFileName(file)
    reader.Update()
    grid = reader.GetOutputDataObject(0)
    return {
        data.GetArrayName(k): data.GetArray(k).GetTuple1(0)
        for data in (grid.GetPointData(), grid.GetCellData())
        for k in range(data.GetNumberOfArrays())
    }


print(json.dumps([(by_adios if file.endswith(".bp") else by_vtk)(file) for file in sys.argv[1:]]))
