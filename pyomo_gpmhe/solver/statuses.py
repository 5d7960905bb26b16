"""How a solve can end, in the words of IPOPT's ApplicationReturnStatus."""

SOLVED = "Solve_Succeeded"
ACCEPTABLE = "Solved_To_Acceptable_Level"
FEASIBLE = "Feasible_Point_Found"
INFEASIBLE = "Infeasible_Problem_Detected"
TINY_STEP = "Search_Direction_Becomes_Too_Small"
DIVERGING = "Diverging_Iterates"
INTERRUPTED = "User_Requested_Stop"
ITERATION_LIMIT = "Maximum_Iterations_Exceeded"
CPU_TIME_LIMIT = "Maximum_CpuTime_Exceeded"
WALL_TIME_LIMIT = "Maximum_WallTime_Exceeded"
TOO_FEW_FREE = "Not_Enough_Degrees_Of_Freedom"
INVALID_PROBLEM = "Invalid_Problem_Definition"
INVALID_NUMBER = "Invalid_Number_Detected"

CONVERGED = (SOLVED, ACCEPTABLE, FEASIBLE)

BY_CODE = {
    0: SOLVED,
    1: ACCEPTABLE,
    2: INFEASIBLE,
    3: TINY_STEP,
    4: DIVERGING,
    5: INTERRUPTED,
    6: FEASIBLE,
    -1: ITERATION_LIMIT,
    -2: "Restoration_Failed",
    -3: "Error_In_Step_Computation",
    -4: CPU_TIME_LIMIT,
    -5: WALL_TIME_LIMIT,
    -10: TOO_FEW_FREE,
    -11: INVALID_PROBLEM,
    -12: "Invalid_Option",
    -13: INVALID_NUMBER,
}
