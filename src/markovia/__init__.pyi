from markovia import problems as problems
from markovia.errors import ImpossibleObservationError as ImpossibleObservationError
from markovia.errors import MarkoviaError as MarkoviaError
from markovia.errors import MarkoviaWarning as MarkoviaWarning
from markovia.evaluation.simulate import simulate as simulate
from markovia.formats.files import load as load
from markovia.formats.files import load_policy as load_policy
from markovia.formats.files import save as save
from markovia.models.mdp import MDP as MDP
from markovia.models.pomdp import POMDP as POMDP
from markovia.policies.policy import Agent as Agent
from markovia.policies.policy import Policy as Policy
from markovia.solvers.mdp.modified_policy_iteration import ModifiedPolicyIteration as ModifiedPolicyIteration
from markovia.solvers.mdp.policy_iteration import PolicyIteration as PolicyIteration
from markovia.solvers.mdp.value_iteration import ValueIteration as ValueIteration
from markovia.solvers.pointbased.hsvi import HSVI as HSVI
from markovia.solvers.pointbased.sarsop import SARSOP as SARSOP
from markovia.solvers.solution import Solution as Solution
from markovia.solvers.solve import solve as solve

__version__: str
