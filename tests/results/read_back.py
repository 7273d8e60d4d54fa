"""Copy a result file's fields to a `.npz` file, with VTK's or ADIOS2's own reader.

A process of its own keeps their libraries apart from those of DOLFINx.
"""

import sys

import numpy as np

source, target = sys.argv[1:]
NAMES = ("u", "obstacle", "multiplier", "contact")
if source.endswith(".bp"):
    import adios2

    with adios2.Stream(source, "r") as stream:
        for _ in stream.steps():
            fields = {name: np.squeeze(stream.read(name)) for name in ("geometry", *NAMES)}
else:
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    reader = vtkXMLUnstructuredGridReader() if source.endswith(".vtu") else vtkXdmfReader()
    reader.SetFileName(source)
    reader.Update()
    grid = reader.GetOutputDataObject(0)
    fields = {name: vtk_to_numpy(grid.GetPointData().GetArray(name)) for name in NAMES}
    fields["geometry"] = vtk_to_numpy(grid.GetPoints().GetData())
np.savez(target, **fields)
