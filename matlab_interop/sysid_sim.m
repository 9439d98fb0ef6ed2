function [y, x] = sysid_sim(model, u, x0)
%SYSID_SIM Simulate a linear, polynomial, network, NARX or Hammerstein-Wiener model, with no toolbox.
%   y = SYSID_SIM(model, u) runs from the zero state. model is a struct that sysid_lr saved, the name
%   of a file that holds one, or what LREST returns. u has a row for each sample and a column for
%   each input, and so has y for the outputs. u may also be an iddata or a struct of one experiment.
%
%   A continuous model needs the sample time: give an iddata, or struct('u', u, 'Ts', Ts). The input is
%   held between samples, and a dead time is exact, also where it is not a whole number of them.
%
%   [y, x] = SYSID_SIM(model, u, x0) starts from x0, and also returns the states, one row a sample.
%   With a dead time, x0 ends with the value that each delayed input had before the record.
%
%   Example:
%       load models.mat                 % Python: save("models.mat", nl=nl)
%       y = sysid_sim(nl, u, nl.x0);
%
%   See also LREST, SYSID_OBJECT, SYSID_SS.

if isa(model, 'ss') || isa(model, 'idss')
    if model.Ts == 0
        error('sysid_lr:model', 'The model is continuous. Use lsim, or pass the struct that Python saved.');
    elseif ~is_octave()
        model = absorbDelay(model);
    end
    [A, B, C, D, Ts] = ssdata(model);
    model = struct('A', A, 'B', B, 'C', C, 'D', D, 'Ts', Ts);
else
    model = saved_model(model);
end
is_polynomial = isfield(model, 'Implicit') && ~isfield(model, 'A');
is_network = isfield(model, 'Network');
is_narx = isfield(model, 'Lags');
has_blocks = isfield(model, 'InputNonlinearity');
if is_narx || has_blocks
    inputs = numel(model.InputName);
    states = numel(model.x0);
elseif is_polynomial
    [inputs, states] = implicit_sizes(model.Implicit);
elseif is_network
    [inputs, states] = implicit_sizes(model.Network);
else
    model = linear_fields(model);
    if model.Ts ~= 0
        model = delays_as_states(model);
    end
    inputs = numel(unique(model.Sources));
    states = size(model.A, 1) + numel(unique(model.Sources(model.Delays > 0)));
end

[u, Ts] = input_signal(u, inputs, model.Ts);
if nargin < 3 || isempty(x0)
    x0 = zeros(states, 1);
elseif ~isnumeric(x0) || numel(x0) ~= states || ~all(isfinite(x0(:)))
    error('sysid_lr:size', 'x0 must be %d finite number(s), one for each state.', states);
end
if is_narx
    [y, x] = simulate_narx(model, u, double(x0(:)));
elseif has_blocks
    [y, x] = simulate_blocks(model, u, double(x0(:)));
elseif is_polynomial
    [y, x] = simulate_implicit(@simulate_polynomial, model.Implicit, u, double(x0(:)));
elseif is_network
    [y, x] = simulate_implicit(@simulate_network, model.Network, u, double(x0(:)));
else
    [y, x] = simulate_linear(model, u, double(x0(:)), Ts);
end
end

function [inputs, states] = implicit_sizes(s)
inputs = numel(s.InputOffset);
states = numel(s.StateOffset) + sum(s.InputDelay);
end

function [u, Ts] = input_signal(u, inputs, Ts)
if Ts == 0 && ~(isobject(u) || isfield(u, 'Ts'))
    error('sysid_lr:data', ['The model is continuous, so it needs a sample time. Give an iddata, or ' ...
        'struct(''u'', u, ''Ts'', Ts).']);
end
if isstruct(u) || isobject(u)
    if isstruct(u) && isscalar(u) && ~isfield(u, 'y')
        u.y = [];
    end
    data = sysid_data(u);
    u = data.u;
    if ~iscell(u) && Ts > 0 && abs(data.Ts - Ts) > 1e-6 * Ts
        error('sysid_lr:data', 'The sample time of the data is %g, and that of the model %g.', data.Ts, Ts);
    elseif ~iscell(u) && Ts == 0 && ~(isscalar(data.Ts) && data.Ts > 0 && isfinite(data.Ts))
        error('sysid_lr:data', 'The sample time Ts of the data must be one positive number.');
    end
    Ts = data.Ts;
end
if ~(isnumeric(u) || islogical(u)) || ~isreal(u) || isempty(u) || ~ismatrix(u)
    error('sysid_lr:data', 'u must be a real matrix, one row a sample. Simulate one experiment at a time.');
end
if inputs == 1 && isrow(u)
    u = u';
end
if size(u, 2) ~= inputs
    error('sysid_lr:size', 'u has %d column(s), but the model has %d input(s).', size(u, 2), inputs);
end
[sample, channel] = find(~isfinite(u), 1);
if ~isempty(sample)
    error('sysid_lr:data', 'u(%d, %d) is NaN or Inf. Fill it in first.', sample, channel);
end
u = double(u);
end
