import nbclient
import nbformat

CELLS = [
    "import sys; sys.modules['ipywidgets'] = None; import cusmuda_store as cs",
    "model = cs.Model('<b>'); stage = model.stage(); stage.objective(stage.control('x', lower=1)); model",
    "for _ in range(2): run = cs.solve(cs.inventory(), run='a', overwrite=True)",
    "run",
    "cs.simulate(run, 10)",
    "cs.sql('SELECT count(*) FROM runs')[0][0].as_py()",
]


def test_a_notebook_runs_under_a_real_kernel_without_widgets(tmp_path):
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in CELLS])
    nbclient.NotebookClient(notebook, timeout=300, resources={"metadata": {"path": str(tmp_path)}}).execute()
    model, bar, run, simulation, count = (cell.outputs[-1]["data"] for cell in notebook.cells[1:])
    assert "&lt;b&gt;: minimise" in model["text/html"]
    assert '<progress value="1.000">' in bar["text/html"] and "optimal" in bar["text/plain"]
    assert "<img" in run["text/html"] and "quantiles" in simulation["text/html"]
    assert count["text/plain"] == "1"
