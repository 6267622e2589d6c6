# The Julia side of package.py: it evaluates each line of its input, and prints the result.
using BlockArrays, CovIterSolvers, Krylov

const state = Dict{Symbol,Any}()
numbers(name) = collect(reinterpret(Float64, read(name)))
splines(size) = BSplineMethod(4, range(0, 1; length=size - 2))

function load()
    empty!(state)
    counts = Int.(numbers("counts"))
    state[:times], state[:values] = (BlockVector(numbers(name), counts) for name in ("times", "values"))
    nothing
end

"Return unused memory to the system, since a fit that reused it would seem to need none."
function release()
    GC.gc(); GC.gc()
    Sys.islinux() && ccall(:malloc_trim, Cint, (Csize_t,), 0)
end

const marks = Float64[]

"Note the time at which an iteration ends, and let the solver go on."
function mark(workspace)
    push!(marks, time_ns() / 1e9)
    false
end

function solve(basis::BSplineMethod, operator, products, iterations)
    size = length(basis.knots) + 2
    workspace = LsqrWorkspace(KrylovConstructor(products, zero_block_diag([size])))
    never = (atol=0.0, rtol=0.0, etol=0.0, axtol=0.0, btol=0.0, conlim=0.0)
    lsqr!(workspace, operator, products; itmax=iterations, callback=mark, never...)
end

function solve(basis, operator, products, iterations)
    workspace = MinresWorkspace(KrylovConstructor(products))
    minres!(workspace, operator, products; itmax=iterations, callback=mark, atol=0.0, rtol=0.0, etol=0.0, conlim=0.0)
end

"Make Φ or K from the times, and return the bytes that were allocated."
build(basis) = @allocated begin
    state[:basis] = basis
    state[:forward] = mean_fwd(state[:times], basis)
end

"Fit with that Φ or K, and return the bytes that were allocated."
fit(iterations) = @allocated begin
    empty!(marks)
    operator = CovFwdTensor(state[:forward])
    state[:solution] = solve(state[:basis], operator, block_outer(state[:values]), iterations).x
end

function save(size)
    grid, basis = range(0, 1; length=size), state[:basis]
    values = basis isa BSplineMethod ? eval_fwd(grid, basis) : eval_fwd(grid, state[:times], basis)
    write("covariance", Matrix(eval_covariance(values, state[:solution])))
end

for request in eachline(stdin)
    println(eval(Meta.parse(request)))
    flush(stdout)
end
