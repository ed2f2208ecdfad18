"""Every size and amount of memory at which the engine changes its route.

A gate changes what a result costs and never what it is. Tolerances stay with their algorithms.
``benchmarks/test_gates.py`` times both sides of those between dense and sparse work.
"""

# Dense or sparse

# Up to this order, eigenvalue problems and matrix equations are solved densely. That finds every
# pole, and takes a fraction of a second.
DENSE_ORDER = 400
# Up to this order the dense solver steps in where ADI fails. It takes minutes here, and keeps
# about ten complex matrices of 144 MB.
DENSE_LIMIT = 3000
# ADI takes some twenty steps or more, so with fewer states than this for each column on the right
# side its factor would be square.
STATES_PER_COLUMN = 20
# A matrix with this share of its entries stored fills completely when it is factored.
FULL_SHARE = 0.2
# Up to this order LAPACK factors a matrix faster than a sparse solver starts.
LAPACK_ORDER = 40
# Up to these orders a batch of dense factorisations beats one checked solve for each frequency.
BATCHED_SPARSE_ORDER = 64
BATCHED_DENSE_ORDER = 200
# From this many points on, and this many states for each right-hand side, one eigenvalue problem
# and a checked sum of modes beat that batch.
MODAL_POINTS = 64
MODAL_ORDER = 30
# Up to this order a dense matrix is so cheap that it replaces a low-rank term, and a search for
# unstable poles, whose block of up to a hundred vectors would not fit.
TINY_ORDER = 200
# Up to this order adaptive Krylov measures its error against the model itself, since a
# projection that is good enough would be nearly as large.
EXACT_REFERENCE_ORDER = 300
# The largest coupled block of E whose rank is found by a dense SVD, which takes seconds here.
LARGEST_MASS_BLOCK = 1500
# The largest dense model that is handed to another library: 200 MB for A.
LARGEST_DENSE_EXPORT = 5000
# The largest basis of a parametric model. Each of its many estimates takes a second here.
LARGEST_PARAMETRIC_BASIS = 600
# The largest basis of a dissipative model. Each round takes its eigenvalues, in a minute here.
LARGEST_KRYLOV_BASIS = 8000
# For a usual tolerance that basis has at most about this many vectors for each port.
VECTORS_PER_PORT = 16

# Large models

# Up to this order more ADI steps cost next to nothing, so all Hankel values are refined and not
# only those that are kept.
CHEAP_STEPS_ORDER = 2000
# From this order on a factorisation costs several solves, and more than a handover to another
# thread. So shifts are used repeatedly, and work is shared between cores.
LARGE_ORDER = 5000
# From this order on a test of the Galerkin projection costs much less than an ADI step, so tests
# start early and come often.
HUGE_ORDER = 300_000
# With more inputs and outputs than this, the Galerkin projection costs more than the steps that
# it saves: on 2-D heat they tie from 24 to 32, and at 40 it loses a quarter.
MOST_PROJECTED_PORTS = 32
# One side of a model is wide if it has this many channels, and this many times those of the other.
# A factor for that side would outweigh all other memory.
WIDE_PORTS = 100
WIDE_RATIO = 10
# A Sylvester equation with a side of this order takes one factorisation for each of its poles,
# which is no more than ADI takes.
SMALL_SYLVESTER_SIDE = 20

# Sparse solvers

# Smaller matrices always factor cheaply, so their cost is not forecast.
FORECAST_ORDER = 20_000
# From this order on a block triangular pencil is factored by fields, with an analysis for each.
ONE_WAY_ORDER = 1000
# With more diagonal blocks than this, the blocks are not physical fields.
MOST_ONE_WAY_PIECES = 32
# There is nothing to gain unless the fields besides the largest have this share of the unknowns.
LEAST_ONE_WAY_SHARE = 0.02
# On plane meshes the multifrontal LU is 1.4 to 2 times faster than rslab up to 490,000 states. At a
# million it is 1.2 times faster, in a fifth less memory.
MULTIFRONTAL_ORDER = 1_200_000
# It also takes a solid if its order times the square of its widest cut lies between these. There
# it is 1.2 to 1.5 times faster. Below that it does not repay its compiling, and from 1.3e10 on
# rslab wins by its nested dissection.
MULTIFRONTAL_SOLIDS = 1e9, 6e9
# Multigrid takes over from this many flops of a factorisation for each entry of the matrix. On
# symmetric solids it is 1.5 times slower at 2.5e4, and 1.4 times faster at 7e4.
MULTIGRID_FLOPS_PER_ENTRY = 6e4
# An unsymmetric pencil waits this many times longer, since multigrid is less dependable there.
MULTIGRID_CAUTION = 3
# It also takes over where one real factorisation needs this share of the machine's memory: a
# complex one takes twice that, and the Gramian factors need room too.
MULTIGRID_MEMORY_SHARE = 1 / 3

# Threads

# Up to this order BLAS threads cost more than they give.
SERIAL_BLAS_ORDER = 600
# Below this order OpenBLAS factors on one thread anyway, in about the time that a limit takes.
UNTHREADED_LU_ORDER = 100
# From this order on the members of a reduced family spend enough time in LAPACK to share the cores.
THREADED_MEMBER_ORDER = 50
# From this many entries on, a block is multiplied with a sparse matrix on all cores.
SHARED_PRODUCT_ENTRIES = 4_000_000
# From this length on, columns are stored in the background while the next solve runs.
BACKGROUND_STORE_ORDER = 20_000
# From this order on the cores share the rows of each multigrid sweep even for a wide block. Below
# it each takes its own columns, which is faster and needs 400 bytes a state for each core.
SHARED_SWEEPS_ORDER = 1_000_000

# Memory

# The factors that a pencil keeps in case a shift comes again.
CACHE_BYTES = 128 * 2**20
# Factoring ahead keeps two factors alive, which is done only for factors up to this size.
PREFETCH_BYTES = 256 * 2**20
# The factors that ADI keeps, so that a few shifts can take turns.
KEPT_BYTES = 768 * 2**20
# A basis for complex poles may keep this much more, of factors that are two or four times as large.
# Convection with 490,000 states then takes 16 s and not 27.
UNSYMMETRIC_KEPT_BYTES = 2 * 2**30
