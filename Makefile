# With a sourced ROS the environment uses its rclpy. Without one it gets rclpy from PyPI.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# At most one for each core: the nodes run in real time, and stop their robots if they are starved.
WORKERS ?= 2
# setuptools prints a banner for every editable install.
PIP = $(BIN)/python -W "ignore:Editable installation" -m pip
ifdef ROS_DISTRO
VENV_FLAGS = --system-site-packages
EXTRAS = test
else
EXTRAS = test,ros
endif

.PHONY: console demo test quick lint bench paper tf-message

demo: $(VENV)/.ready
	$(BIN)/schrod-swarm run two_goals --out out/demo

console: $(VENV)/.ready
	$(BIN)/schrod-swarm run warehouse --fleet gazebo --console

test: $(VENV)/.dev
	$(BIN)/python -m pytest -n $(WORKERS) $(ARGS)

quick: $(VENV)/.dev
	$(BIN)/python -m pytest -n 2 -m "not ros and not slow" $(ARGS)

lint: $(VENV)/.dev node_modules/.package-lock.json
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	npm run --silent lint

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ARGS)

paper: $(VENV)/.ready
	$(BIN)/schrod-swarm paper --out out/paper

# PyPI has no tf2_msgs. This builds its one message into the environment, with cmake and g++.
tf-message: $(VENV)/.rosidl
	export PATH="$(abspath $(BIN)):$$PATH" AMENT_PREFIX_PATH="$(abspath $(VENV))"; \
	cmake -S test/data/tf_message -B $(VENV)/tf_message -DBUILD_TESTING=OFF --log-level=WARNING \
	  -DCMAKE_PREFIX_PATH="$$AMENT_PREFIX_PATH" -DCMAKE_INSTALL_PREFIX="$$AMENT_PREFIX_PATH" \
	  -DCMAKE_INSTALL_RPATH="$$AMENT_PREFIX_PATH/lib" -DPython3_EXECUTABLE="$(abspath $(BIN))/python" \
	  && cmake --build $(VENV)/tf_message --target install -j 2 >/dev/null

# The tools that check the console's JavaScript. Running the console needs none of them.
node_modules/.package-lock.json: package-lock.json
	npm ci --ignore-scripts --no-audit --no-fund
	touch node_modules/COLCON_IGNORE $@

$(VENV)/.ready: setup.py
	$(PYTHON) -m venv $(VENV_FLAGS) $(VENV)
	$(PIP) install --quiet --upgrade pip
	$(PIP) install --quiet --editable ".[$(EXTRAS)]"
	touch $(VENV)/COLCON_IGNORE $@

$(VENV)/.dev $(VENV)/.bench $(VENV)/.rosidl: $(VENV)/.%: $(VENV)/.ready
	$(PIP) install --quiet --editable ".[$*]"
	touch $@
