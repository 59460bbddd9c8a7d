import numpy as np
import pytest

from pvstream.storage.output.reader import open_day
from pvstream.storage.output.writer import publish


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_stochastic_network_costs_what_the_scenarios_imply(make_forecast, folder, monkeypatch):
    monkeypatch.setenv("PYPSA_GENERAL__ALLOW_NETWORK_REQUESTS", "false")
    import pypsa

    publish(make_forecast(day={"timezone": "Asia/Tokyo", "step": "30min"}), folder)
    day = open_day(folder, "2024-06-01").reduce(12)
    weights, p_max_pu = day.to_pypsa()
    assert str(p_max_pu.index[0]) == "2024-05-31 15:00:00"

    network = pypsa.Network()
    network.set_snapshots(p_max_pu.index)
    network.snapshot_weightings *= 0.5
    network.add("Bus", "grid")
    network.add("Load", "town", bus="grid", p_set=18)
    network.add("Generator", list(day.sites), bus="grid", p_nom=day.capacities)
    network.add("Generator", "gas", bus="grid", p_nom=18, marginal_cost=70)
    network.set_scenarios(weights)
    network.generators_t.p_max_pu = p_max_pu
    assert network.optimize(log_to_console=False) == ("ok", "optimal")

    gas_energy = np.maximum(18 - day.fleet_total(), 0).sum(axis=1) * 0.5
    assert network.objective == pytest.approx(70 * day.weights @ gas_energy)
