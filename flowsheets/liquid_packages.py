"""IDAES property and reaction packages for an exothermic A → B in a dilute liquid."""

import pyomo.environ as pyo
from idaes.core import (
    Component,
    LiquidPhase,
    MaterialFlowBasis,
    PhysicalParameterBlock,
    ReactionBlockBase,
    ReactionBlockDataBase,
    ReactionParameterBlock,
    StateBlock,
    StateBlockData,
    declare_process_block_class,
)
from pyomo.environ import units as u

UNITS = {"time": u.s, "length": u.m, "mass": u.kg, "amount": u.mol, "temperature": u.K}
MOLAR = u.mol / u.m**3


@declare_process_block_class("Liquid")
class LiquidData(PhysicalParameterBlock):
    def build(self):
        super().build()
        self._state_block_class = LiquidState  # noqa: F821, the decorator below defines it
        self.Liq, self.A, self.B = LiquidPhase(), Component(), Component()
        self.heat_capacity = pyo.Param(initialize=4e6, units=u.J / u.m**3 / u.K)

    @classmethod
    def define_metadata(cls, metadata):
        metadata.add_default_units(UNITS)


@declare_process_block_class("LiquidState", block_class=StateBlock)
class LiquidStateData(StateBlockData):
    """The contents of a closed vessel, so nothing flows."""

    def build(self):
        super().build()
        self.conc_mol_comp = pyo.Var(self.component_list, initialize=1000, units=MOLAR)
        self.temperature = pyo.Var(initialize=320, units=u.K)

    def get_material_density_terms(self, phase, component):
        return self.conc_mol_comp[component]

    def get_energy_density_terms(self, phase):
        return self.params.heat_capacity * (self.temperature - 298.15 * u.K)

    def get_material_flow_terms(self, phase, component):
        return 0 * u.mol / u.s

    def get_enthalpy_flow_terms(self, phase):
        return 0 * u.W

    def get_material_flow_basis(self):
        return MaterialFlowBasis.molar


@declare_process_block_class("Kinetics")
class KineticsData(ReactionParameterBlock):
    def build(self):
        super().build()
        self._reaction_block_class = Reaction  # noqa: F821
        self.rate_reaction_idx = pyo.Set(initialize=["R1"])
        self.rate_reaction_stoichiometry = {("R1", "Liq", "A"): -1, ("R1", "Liq", "B"): 1}
        self.dh_rxn = pyo.Param(["R1"], initialize=-6e4, units=u.J / u.mol)
        self.k_320 = pyo.Param(initialize=1.5e-3, mutable=True, units=1 / u.s)
        self.activation = pyo.Param(initialize=5000, mutable=True, units=u.K)
        self.inhibition = pyo.Param(initialize=1 / 1500, mutable=True, units=1 / MOLAR)

    @classmethod
    def define_metadata(cls, metadata):
        metadata.add_default_units(UNITS)


@declare_process_block_class("Reaction", block_class=ReactionBlockBase)
class ReactionData(ReactionBlockDataBase):
    def build(self):
        super().build()
        a, temperature = self.state_ref.conc_mol_comp["A"], self.state_ref.temperature
        law = self.params
        k = law.k_320 * pyo.exp(law.activation * (1 / (320 * u.K) - 1 / temperature))
        self.reaction_rate = pyo.Expression(["R1"], initialize=k * a / (1 + law.inhibition * a))
        self.dh_rxn = pyo.Reference(self.params.dh_rxn)

    def get_reaction_rate_basis(self):
        return MaterialFlowBasis.molar
