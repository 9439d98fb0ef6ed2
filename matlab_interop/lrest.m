function [sys, x0, saved] = lrest(varargin)
%LREST Estimate a model with a proof that it cannot diverge, linear or nonlinear.
%   sys = LREST(data, order) fits a linear model. data is an iddata, or a struct with the fields
%   y, u and Ts. order is a number, a vector to choose from, or 'best' (the default).
%   sys = LREST(u, y, order) takes the signals themselves, and the sample time as the option 'Ts'.
%
%   sys = LREST(..., Name, Value) sets the options of lrest in Python, such as 'Family',
%   'Degree', 'InputDegree', 'Units', 'Stability', 'MaxGain', 'InputDelay', 'Feedthrough',
%   'ValidationData', 'MaxTime' and 'Display'. A struct of options may stand before the pairs.
%
%   sys = LREST(data, order, 'Family', 'auto') chooses among linear, polynomial and network models. It
%   also chooses Degree, Units, Feedthrough and InputDelay, unless you give them. With 'Stability',
%   'bounded' it admits networks that only cannot diverge, and may have several equilibria.
%
%   A linear model is returned as an idss, or else as an ss, or with neither toolbox as a struct. A
%   polynomial or a network model is a struct. SYSID_SIM simulates all of these.
%
%   [sys, x0, saved] = LREST(...) also returns the initial state of the data, and the struct with the
%   report and the certificate, which Python's load reads.
%
%   The fit runs in the command sysid-lr of the Python package. If that is not on the PATH, give its
%   full path as the option 'Command', or once with setenv('SYSID_LR_COMMAND', path).
%
%   Example:
%       u = randn(300, 1);
%       y = filter([0 0.5], [1 -0.8], u) + 0.02 * randn(300, 1);
%       sys = lrest(u, y, 1, 'Ts', 0.1);
%       plot([y, sysid_sim(sys, u)])
%
%   See also SYSID_SIM, SYSID_SS, SYSID_DATA.

[data, options, command] = parse_call(cellfun(@plain_text, varargin, 'UniformOutput', false));
saved = run_fit(command, data, options);
x0 = saved.x0;
sys = saved;
if isfield(saved, 'A') && ~isempty(linear_class())
    sys = sysid_ss(saved);
end
end

function [data, options, command] = parse_call(given)
if numel(given) >= 2 && is_signal(given{1}) && is_signal(given{2}) && ~is_one_number(given{2})
    data = struct('y', given(2), 'u', given(1));
    given = given(3:end);
elseif ~isempty(given) && ~is_signal(given{1})
    data = given{1};
    given = given(2:end);
else
    error('sysid_lr:call', 'Call lrest(data, order) with an iddata or a struct, or lrest(u, y, order).');
end
if ~isempty(given) && (isnumeric(given{1}) || (ischar(given{1}) && strcmpi(given{1}, 'best')))
    options = named_options(given(2:end));
    options.Order = given{1};
else
    options = named_options(given);
end

[command, options] = take(options, 'Command', getenv('SYSID_LR_COMMAND'));
if isempty(command)
    command = 'sysid-lr';
elseif ~ischar(command)
    error('sysid_lr:call', 'Command must be the path of sysid-lr, as text.');
elseif strncmp(command, '~/', 2)
    command = [getenv('HOME'), command(2:end)];
end
[Ts, options] = take(options, 'Ts', []);
if ~isempty(Ts)
    if ~isstruct(data) || isfield(data, 'Ts')
        error('sysid_lr:call', 'The data has its own sample time. Set it there, not with the option Ts.');
    end
    data.Ts = Ts;
end
data = sysid_data(data);
[validation, options] = take(options, 'ValidationData', []);
if isobject(validation) || ~isempty(validation)
    options.ValidationData = sysid_data(validation);
end
end

function options = named_options(pairs)
if ~isempty(pairs) && isstruct(pairs{1})
    leading = [fieldnames(pairs{1}), struct2cell(pairs{1})]';
    pairs = [leading(:)', pairs(2:end)];
end
if mod(numel(pairs), 2)
    error('sysid_lr:call', 'The options must come in pairs, as in lrest(data, 3, ''Degree'', 3).');
end
options = struct();
for k = 1:2:numel(pairs)
    name = pairs{k};
    if ~ischar(name) || ~isvarname(name)
        error('sysid_lr:call', 'Option %d does not start with a name, such as ''Degree''.', (k + 1) / 2);
    elseif isa(pairs{k + 1}, 'function_handle')
        error('sysid_lr:call', '%s is a function, which cannot be passed to Python. Leave it out.', name);
    end
    [~, options] = take(options, name, []);  % the later spelling wins
    options.(name) = plain_text(pairs{k + 1});
end
end

function [value, options] = take(options, name, value)
% Remove an option, in any spelling. value is its default.
names = fieldnames(options);
found = names(strcmpi(strrep(names, '_', ''), strrep(name, '_', '')));
if ~isempty(found)
    value = options.(found{1});
    options = rmfield(options, found{1});
end
end

function answer = is_signal(value)
answer = isnumeric(value) || islogical(value) || iscell(value);
end

function answer = is_one_number(value)
answer = isnumeric(value) && isscalar(value);
end
