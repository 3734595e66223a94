-- A store with one plan of ../site-1, in the tables of MLflow 3.1, so that opening it takes an upgrade.
BEGIN TRANSACTION;
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('6953534de441');
CREATE TABLE "datasets" (
	dataset_uuid VARCHAR(36) NOT NULL, 
	experiment_id INTEGER NOT NULL, 
	name VARCHAR(500) NOT NULL, 
	digest VARCHAR(36) NOT NULL, 
	dataset_source_type VARCHAR(36) NOT NULL, 
	dataset_source TEXT NOT NULL, 
	dataset_schema TEXT, 
	dataset_profile TEXT, 
	CONSTRAINT dataset_pk PRIMARY KEY (experiment_id, name, digest), 
	CONSTRAINT fk_datasets_experiment_id_experiments FOREIGN KEY(experiment_id) REFERENCES experiments (experiment_id) ON DELETE CASCADE
);
CREATE TABLE experiment_tags (
	"key" VARCHAR(250) NOT NULL, 
	value VARCHAR(5000), 
	experiment_id INTEGER NOT NULL, 
	CONSTRAINT experiment_tag_pk PRIMARY KEY ("key", experiment_id), 
	FOREIGN KEY(experiment_id) REFERENCES experiments (experiment_id)
);
INSERT INTO "experiment_tags" VALUES('mlflow.experimentKind','custom_model_development',1);
CREATE TABLE experiments (
	experiment_id INTEGER NOT NULL, 
	name VARCHAR(256) NOT NULL, 
	artifact_location VARCHAR(256), 
	lifecycle_stage VARCHAR(32), creation_time BIGINT, last_update_time BIGINT, 
	CONSTRAINT experiment_pk PRIMARY KEY (experiment_id), 
	CONSTRAINT experiments_lifecycle_stage CHECK (lifecycle_stage IN ('active', 'deleted')), 
	UNIQUE (name)
);
INSERT INTO "experiments" VALUES(0,'Default','file:///srv/sample/.morrow/artifacts/0','active',1797868168025,1797868168025);
INSERT INTO "experiments" VALUES(1,'site-59d3d08d','file:///srv/sample/.morrow/artifacts/site-59d3d08d','active',1797868168465,1797868168465);
CREATE TABLE input_tags (
	input_uuid VARCHAR(36) NOT NULL, 
	name VARCHAR(255) NOT NULL, 
	value VARCHAR(500) NOT NULL, 
	CONSTRAINT input_tags_pk PRIMARY KEY (input_uuid, name)
);
CREATE TABLE inputs (
	input_uuid VARCHAR(36) NOT NULL, 
	source_type VARCHAR(36) NOT NULL, 
	source_id VARCHAR(36) NOT NULL, 
	destination_type VARCHAR(36) NOT NULL, 
	destination_id VARCHAR(36) NOT NULL, step BIGINT DEFAULT '0' NOT NULL, 
	CONSTRAINT inputs_pk PRIMARY KEY (source_type, source_id, destination_type, destination_id)
);
CREATE TABLE "latest_metrics" (
	"key" VARCHAR(250) NOT NULL, 
	value FLOAT NOT NULL, 
	timestamp BIGINT, 
	step BIGINT NOT NULL, 
	is_nan BOOLEAN NOT NULL, 
	run_uuid VARCHAR(32) NOT NULL, 
	CONSTRAINT latest_metric_pk PRIMARY KEY ("key", run_uuid), 
	FOREIGN KEY(run_uuid) REFERENCES runs (run_uuid), 
	CHECK (is_nan IN (0, 1))
);
INSERT INTO "latest_metrics" VALUES('cost',2.79564123488623295088e+02,1797868168795,0,0,'a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "latest_metrics" VALUES('emissions_kg',4.28507114405592,1797868168795,0,0,'a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "latest_metrics" VALUES('hydrogen_kg',0.0,1797868168795,0,0,'a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "latest_metrics" VALUES('curtailed_kwh',0.0,1797868168795,0,0,'a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "latest_metrics" VALUES('cvar',2.79564123488623295088e+02,1797868168795,0,0,'a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "latest_metrics" VALUES('gap',1.32154732322338809905e-16,1797868168795,0,0,'a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "latest_metrics" VALUES('shortfall_chance',0.0,1797868168795,0,0,'a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "latest_metrics" VALUES('cost_by_asset.house',9.07825231965462553507e-02,1797868168795,0,0,'a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "latest_metrics" VALUES('cost_by_asset.radiators',0.0,1797868168795,0,0,'a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "latest_metrics" VALUES('cost_by_asset.pump',0.0,1797868168795,0,0,'a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "latest_metrics" VALUES('cost_by_asset.panels',0.0,1797868168795,0,0,'a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "latest_metrics" VALUES('cost_by_asset.turbine',0.0,1797868168795,0,0,'a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "latest_metrics" VALUES('cost_by_asset.inverter',0.0,1797868168795,0,0,'a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "latest_metrics" VALUES('cost_by_asset.battery',0.0,1797868168795,0,0,'a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "latest_metrics" VALUES('cost_by_asset.diesel',0.0,1797868168795,0,0,'a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "latest_metrics" VALUES('cost_by_asset.boiler',17.23144028445,1797868168795,0,0,'a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "latest_metrics" VALUES('cost_by_asset.heat_pump',0.0,1797868168795,0,0,'a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "latest_metrics" VALUES('cost_by_asset.buffer',0.0,1797868168795,0,0,'a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "latest_metrics" VALUES('cost_by_asset.electrolyser',0.0,1797868168795,0,0,'a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "latest_metrics" VALUES('cost_by_asset.tank',0.0,1797868168795,0,0,'a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "latest_metrics" VALUES('cost_by_asset.fuel_cell',0.0,1797868168795,0,0,'a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "latest_metrics" VALUES('cost_by_asset.market',0.0,1797868168795,0,0,'a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "latest_metrics" VALUES('cost_by_asset.car',0.0,1797868168795,0,0,'a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "latest_metrics" VALUES('cost_by_asset.grid',2.62241900680976755219e+02,1797868168795,0,0,'a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "latest_metrics" VALUES('shortfall_kwh',0.0,1797868168795,0,0,'a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "latest_metrics" VALUES('solver.build_seconds',2.33255726999914259067e-01,1797868168795,0,0,'a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "latest_metrics" VALUES('solver.solve_seconds',1.31265676000111852772e-01,1797868168795,0,0,'a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "latest_metrics" VALUES('solver.variables',2040.0,1797868168795,0,0,'a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "latest_metrics" VALUES('solver.integers',37.0,1797868168795,0,0,'a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "latest_metrics" VALUES('solver.rows',1164.0,1797868168795,0,0,'a09c5b9d1a6847c8b8166e04ba251d90');
CREATE TABLE logged_model_metrics (
	model_id VARCHAR(36) NOT NULL, 
	metric_name VARCHAR(500) NOT NULL, 
	metric_timestamp_ms BIGINT NOT NULL, 
	metric_step BIGINT NOT NULL, 
	metric_value FLOAT, 
	experiment_id INTEGER NOT NULL, 
	run_id VARCHAR(32) NOT NULL, 
	dataset_uuid VARCHAR(36), 
	dataset_name VARCHAR(500), 
	dataset_digest VARCHAR(36), 
	CONSTRAINT logged_model_metrics_pk PRIMARY KEY (model_id, metric_name, metric_timestamp_ms, metric_step, run_id), 
	CONSTRAINT fk_logged_model_metrics_experiment_id FOREIGN KEY(experiment_id) REFERENCES experiments (experiment_id), 
	CONSTRAINT fk_logged_model_metrics_model_id FOREIGN KEY(model_id) REFERENCES logged_models (model_id) ON DELETE CASCADE, 
	CONSTRAINT fk_logged_model_metrics_run_id FOREIGN KEY(run_id) REFERENCES runs (run_uuid) ON DELETE CASCADE
);
CREATE TABLE logged_model_params (
	model_id VARCHAR(36) NOT NULL, 
	experiment_id INTEGER NOT NULL, 
	param_key VARCHAR(255) NOT NULL, 
	param_value TEXT NOT NULL, 
	CONSTRAINT logged_model_params_pk PRIMARY KEY (model_id, param_key), 
	CONSTRAINT fk_logged_model_params_experiment_id FOREIGN KEY(experiment_id) REFERENCES experiments (experiment_id), 
	CONSTRAINT fk_logged_model_params_model_id FOREIGN KEY(model_id) REFERENCES logged_models (model_id) ON DELETE CASCADE
);
CREATE TABLE logged_model_tags (
	model_id VARCHAR(36) NOT NULL, 
	experiment_id INTEGER NOT NULL, 
	tag_key VARCHAR(255) NOT NULL, 
	tag_value TEXT NOT NULL, 
	CONSTRAINT logged_model_tags_pk PRIMARY KEY (model_id, tag_key), 
	CONSTRAINT fk_logged_model_tags_experiment_id FOREIGN KEY(experiment_id) REFERENCES experiments (experiment_id), 
	CONSTRAINT fk_logged_model_tags_model_id FOREIGN KEY(model_id) REFERENCES logged_models (model_id) ON DELETE CASCADE
);
CREATE TABLE logged_models (
	model_id VARCHAR(36) NOT NULL, 
	experiment_id INTEGER NOT NULL, 
	name VARCHAR(500) NOT NULL, 
	artifact_location VARCHAR(1000) NOT NULL, 
	creation_timestamp_ms BIGINT NOT NULL, 
	last_updated_timestamp_ms BIGINT NOT NULL, 
	status INTEGER NOT NULL, 
	lifecycle_stage VARCHAR(32), 
	model_type VARCHAR(500), 
	source_run_id VARCHAR(32), 
	status_message VARCHAR(1000), 
	CONSTRAINT logged_models_pk PRIMARY KEY (model_id), 
	CONSTRAINT logged_models_lifecycle_stage_check CHECK (lifecycle_stage IN ('active', 'deleted')), 
	CONSTRAINT fk_logged_models_experiment_id FOREIGN KEY(experiment_id) REFERENCES experiments (experiment_id) ON DELETE CASCADE
);
CREATE TABLE "metrics" (
	"key" VARCHAR(250) NOT NULL, 
	value FLOAT NOT NULL, 
	timestamp BIGINT NOT NULL, 
	run_uuid VARCHAR(32) NOT NULL, 
	step BIGINT DEFAULT '0' NOT NULL, 
	is_nan BOOLEAN DEFAULT '0' NOT NULL, 
	CONSTRAINT metric_pk PRIMARY KEY ("key", timestamp, step, run_uuid, value, is_nan), 
	FOREIGN KEY(run_uuid) REFERENCES runs (run_uuid), 
	CHECK (is_nan IN (0, 1))
);
INSERT INTO "metrics" VALUES('cost',2.79564123488623295088e+02,1797868168795,'a09c5b9d1a6847c8b8166e04ba251d90',0,0);
INSERT INTO "metrics" VALUES('emissions_kg',4.28507114405592,1797868168795,'a09c5b9d1a6847c8b8166e04ba251d90',0,0);
INSERT INTO "metrics" VALUES('hydrogen_kg',0.0,1797868168795,'a09c5b9d1a6847c8b8166e04ba251d90',0,0);
INSERT INTO "metrics" VALUES('curtailed_kwh',0.0,1797868168795,'a09c5b9d1a6847c8b8166e04ba251d90',0,0);
INSERT INTO "metrics" VALUES('cvar',2.79564123488623295088e+02,1797868168795,'a09c5b9d1a6847c8b8166e04ba251d90',0,0);
INSERT INTO "metrics" VALUES('gap',1.32154732322338809905e-16,1797868168795,'a09c5b9d1a6847c8b8166e04ba251d90',0,0);
INSERT INTO "metrics" VALUES('shortfall_chance',0.0,1797868168795,'a09c5b9d1a6847c8b8166e04ba251d90',0,0);
INSERT INTO "metrics" VALUES('cost_by_asset.house',9.07825231965462553507e-02,1797868168795,'a09c5b9d1a6847c8b8166e04ba251d90',0,0);
INSERT INTO "metrics" VALUES('cost_by_asset.radiators',0.0,1797868168795,'a09c5b9d1a6847c8b8166e04ba251d90',0,0);
INSERT INTO "metrics" VALUES('cost_by_asset.pump',0.0,1797868168795,'a09c5b9d1a6847c8b8166e04ba251d90',0,0);
INSERT INTO "metrics" VALUES('cost_by_asset.panels',0.0,1797868168795,'a09c5b9d1a6847c8b8166e04ba251d90',0,0);
INSERT INTO "metrics" VALUES('cost_by_asset.turbine',0.0,1797868168795,'a09c5b9d1a6847c8b8166e04ba251d90',0,0);
INSERT INTO "metrics" VALUES('cost_by_asset.inverter',0.0,1797868168795,'a09c5b9d1a6847c8b8166e04ba251d90',0,0);
INSERT INTO "metrics" VALUES('cost_by_asset.battery',0.0,1797868168795,'a09c5b9d1a6847c8b8166e04ba251d90',0,0);
INSERT INTO "metrics" VALUES('cost_by_asset.diesel',0.0,1797868168795,'a09c5b9d1a6847c8b8166e04ba251d90',0,0);
INSERT INTO "metrics" VALUES('cost_by_asset.boiler',17.23144028445,1797868168795,'a09c5b9d1a6847c8b8166e04ba251d90',0,0);
INSERT INTO "metrics" VALUES('cost_by_asset.heat_pump',0.0,1797868168795,'a09c5b9d1a6847c8b8166e04ba251d90',0,0);
INSERT INTO "metrics" VALUES('cost_by_asset.buffer',0.0,1797868168795,'a09c5b9d1a6847c8b8166e04ba251d90',0,0);
INSERT INTO "metrics" VALUES('cost_by_asset.electrolyser',0.0,1797868168795,'a09c5b9d1a6847c8b8166e04ba251d90',0,0);
INSERT INTO "metrics" VALUES('cost_by_asset.tank',0.0,1797868168795,'a09c5b9d1a6847c8b8166e04ba251d90',0,0);
INSERT INTO "metrics" VALUES('cost_by_asset.fuel_cell',0.0,1797868168795,'a09c5b9d1a6847c8b8166e04ba251d90',0,0);
INSERT INTO "metrics" VALUES('cost_by_asset.market',0.0,1797868168795,'a09c5b9d1a6847c8b8166e04ba251d90',0,0);
INSERT INTO "metrics" VALUES('cost_by_asset.car',0.0,1797868168795,'a09c5b9d1a6847c8b8166e04ba251d90',0,0);
INSERT INTO "metrics" VALUES('cost_by_asset.grid',2.62241900680976755219e+02,1797868168795,'a09c5b9d1a6847c8b8166e04ba251d90',0,0);
INSERT INTO "metrics" VALUES('shortfall_kwh',0.0,1797868168795,'a09c5b9d1a6847c8b8166e04ba251d90',0,0);
INSERT INTO "metrics" VALUES('solver.build_seconds',2.33255726999914259067e-01,1797868168795,'a09c5b9d1a6847c8b8166e04ba251d90',0,0);
INSERT INTO "metrics" VALUES('solver.solve_seconds',1.31265676000111852772e-01,1797868168795,'a09c5b9d1a6847c8b8166e04ba251d90',0,0);
INSERT INTO "metrics" VALUES('solver.variables',2040.0,1797868168795,'a09c5b9d1a6847c8b8166e04ba251d90',0,0);
INSERT INTO "metrics" VALUES('solver.integers',37.0,1797868168795,'a09c5b9d1a6847c8b8166e04ba251d90',0,0);
INSERT INTO "metrics" VALUES('solver.rows',1164.0,1797868168795,'a09c5b9d1a6847c8b8166e04ba251d90',0,0);
CREATE TABLE model_version_tags (
	"key" VARCHAR(250) NOT NULL, 
	value VARCHAR(5000), 
	name VARCHAR(256) NOT NULL, 
	version INTEGER NOT NULL, 
	CONSTRAINT model_version_tag_pk PRIMARY KEY ("key", name, version), 
	FOREIGN KEY(name, version) REFERENCES model_versions (name, version) ON UPDATE cascade
);
CREATE TABLE "model_versions" (
	name VARCHAR(256) NOT NULL, 
	version INTEGER NOT NULL, 
	creation_time BIGINT, 
	last_updated_time BIGINT, 
	description VARCHAR(5000), 
	user_id VARCHAR(256), 
	current_stage VARCHAR(20), 
	source VARCHAR(500), 
	run_id VARCHAR(32), 
	status VARCHAR(20), 
	status_message VARCHAR(500), 
	run_link VARCHAR(500), storage_location VARCHAR(500), 
	CONSTRAINT model_version_pk PRIMARY KEY (name, version), 
	FOREIGN KEY(name) REFERENCES registered_models (name) ON UPDATE CASCADE
);
CREATE TABLE "params" (
	"key" VARCHAR(250) NOT NULL, 
	value VARCHAR(8000) NOT NULL, 
	run_uuid VARCHAR(32) NOT NULL, 
	CONSTRAINT param_pk PRIMARY KEY ("key", run_uuid), 
	FOREIGN KEY(run_uuid) REFERENCES runs (run_uuid)
);
INSERT INTO "params" VALUES('name','sample','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('timezone','Europe/Oslo','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('step','1h','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('currency','NOK','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('location.latitude','63.4','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('location.longitude','10.1','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('location.country','NO','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('series.load.file','load.csv','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('series.load.column','load','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('series.load.unit','kW','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('series.load.timezone','UTC','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('series.load.stamp','start','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('series.load.known_ahead','3d','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.house.type','load','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.house.power_kw','load','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.house.shift.max_kw','2','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.house.shift.window','2h','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.house.shift.price','0.01','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.house.shed.max_share','0.1','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.house.shed.price','9','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.radiators.type','load','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.radiators.bus','heat','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.radiators.power_kw','4','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.pump.type','appliance','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.pump.power_kw','1','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.pump.run_for','2h','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.pump.earliest','08:00','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.pump.latest','16:00','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.panels.type','pv','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.panels.bus','dc','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.panels.irradiance_wm2','100','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.panels.temperature_c','5','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.panels.rated_kw','10','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.turbine.type','wind','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.turbine.speed_ms','5','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.turbine.rated_kw','10','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.turbine.cut_in_ms','3','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.turbine.rated_ms','12','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.turbine.cut_out_ms','25','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.turbine.curve','linear','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.inverter.type','converter','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.inverter.rated_kw','10','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.inverter.efficiency','0.96','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.inverter.between','[''ac'', ''dc'']','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.battery.type','battery','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.battery.bus','dc','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.battery.capacity_kwh','20','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.battery.min_kwh','2','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.battery.initial_kwh','10','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.battery.charge_kw','5','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.battery.discharge_kw','5','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.diesel.type','generator','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.diesel.rated_kw','10','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.diesel.min_kw','3','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.diesel.min_up','2h','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.diesel.fuel.per_kwh','0.25','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.diesel.fuel.idle_per_rated_kw','0.08','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.diesel.fuel.price','15','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.boiler.type','boiler','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.boiler.rated_kw','10','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.boiler.price','0.9','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.heat_pump.type','heat_pump','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.heat_pump.rated_kw','3','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.heat_pump.cop','3','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.buffer.type','heat_store','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.buffer.capacity_kwh','10','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.buffer.loss_per_hour','0.01','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.electrolyser.type','electrolyser','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.electrolyser.rated_kw','5','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.electrolyser.efficiency','0.65','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.tank.type','hydrogen_tank','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.tank.capacity_kwh','100','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.fuel_cell.type','fuel_cell','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.fuel_cell.rated_kw','5','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.fuel_cell.efficiency','0.5','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.market.type','hydrogen_market','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.market.sell_price_per_kg','20','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.car.type','ev','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.car.capacity_kwh','40','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.car.charge_kw','7','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.car.arrive','17:00','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.car.depart','07:00','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.car.arrival_kwh','20','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.car.target_kwh','30','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.grid.type','grid','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.grid.buy_price.default','1.2','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.grid.buy_price.periods','[{''start'': ''22:00'', ''end'': ''06:00'', ''value'': 0.6}]','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.grid.buy_fee','0.05','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.grid.peak_price','4','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('assets.grid.emission_kg_per_kwh','0.02','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('forecast.source','model','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('forecast.preset','quick','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('forecast.seed','1','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('forecast.closed','[]','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('forecast.scenarios.tolerance','0.01','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('forecast.scenarios.max_paths','1000','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('plan.method','deterministic','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('plan.horizon','2d','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('plan.lead','2h','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('plan.time_limit','1min','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('plan.gap','0.0','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('plan.scenarios','10','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('plan.risk_weight','0.0','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('plan.risk_level','0.9','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('plan.uncertainty','0.1','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('plan.carbon_price','0.0','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('nightly.retrain_after','14d','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('sizing.annualise','annuity','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('sizing.interest_rate','0.05','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "params" VALUES('sizing.max_lpsp','0.01','a09c5b9d1a6847c8b8166e04ba251d90');
CREATE TABLE registered_model_aliases (
	alias VARCHAR(256) NOT NULL, 
	version INTEGER NOT NULL, 
	name VARCHAR(256) NOT NULL, 
	CONSTRAINT registered_model_alias_pk PRIMARY KEY (name, alias), 
	CONSTRAINT registered_model_alias_name_fkey FOREIGN KEY(name) REFERENCES registered_models (name) ON DELETE cascade ON UPDATE cascade
);
CREATE TABLE registered_model_tags (
	"key" VARCHAR(250) NOT NULL, 
	value VARCHAR(5000), 
	name VARCHAR(256) NOT NULL, 
	CONSTRAINT registered_model_tag_pk PRIMARY KEY ("key", name), 
	FOREIGN KEY(name) REFERENCES registered_models (name) ON UPDATE cascade
);
CREATE TABLE registered_models (
	name VARCHAR(256) NOT NULL, 
	creation_time BIGINT, 
	last_updated_time BIGINT, 
	description VARCHAR(5000), 
	CONSTRAINT registered_model_pk PRIMARY KEY (name), 
	UNIQUE (name)
);
CREATE TABLE "runs" (
	run_uuid VARCHAR(32) NOT NULL, 
	name VARCHAR(250), 
	source_type VARCHAR(20), 
	source_name VARCHAR(500), 
	entry_point_name VARCHAR(50), 
	user_id VARCHAR(256), 
	status VARCHAR(9), 
	start_time BIGINT, 
	end_time BIGINT, 
	source_version VARCHAR(50), 
	lifecycle_stage VARCHAR(20), 
	artifact_uri VARCHAR(200), 
	experiment_id INTEGER, deleted_time BIGINT, 
	CONSTRAINT run_pk PRIMARY KEY (run_uuid), 
	CONSTRAINT source_type CHECK (source_type IN ('NOTEBOOK', 'JOB', 'LOCAL', 'UNKNOWN', 'PROJECT')), 
	CONSTRAINT runs_lifecycle_stage CHECK (lifecycle_stage IN ('active', 'deleted')), 
	FOREIGN KEY(experiment_id) REFERENCES experiments (experiment_id), 
	CHECK (status IN ('SCHEDULED', 'FAILED', 'FINISHED', 'RUNNING', 'KILLED'))
);
INSERT INTO "runs" VALUES('a09c5b9d1a6847c8b8166e04ba251d90','first','UNKNOWN','','','unknown','FINISHED',1797868168650,1797868169467,'','active','file:///srv/sample/.morrow/artifacts/site-59d3d08d/a09c5b9d1a6847c8b8166e04ba251d90/artifacts',1,NULL);
CREATE TABLE "tags" (
	"key" VARCHAR(250) NOT NULL, 
	value VARCHAR(8000), 
	run_uuid VARCHAR(32) NOT NULL, 
	CONSTRAINT tag_pk PRIMARY KEY ("key", run_uuid), 
	FOREIGN KEY(run_uuid) REFERENCES runs (run_uuid)
);
INSERT INTO "tags" VALUES('kind','schedule','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "tags" VALUES('site','sample','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "tags" VALUES('morrow_version','0.1.0','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "tags" VALUES('start','2025-01-06T00:00:00+01:00','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "tags" VALUES('end','2025-01-07T00:00:00+01:00','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "tags" VALUES('status','optimal','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "tags" VALUES('data_digest','0cf67fc72b3c86c7','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "tags" VALUES('headline','cost,emissions_kg,hydrogen_kg,curtailed_kwh,cvar','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "tags" VALUES('curves','','a09c5b9d1a6847c8b8166e04ba251d90');
INSERT INTO "tags" VALUES('mlflow.runName','first','a09c5b9d1a6847c8b8166e04ba251d90');
CREATE TABLE trace_info (
	request_id VARCHAR(50) NOT NULL, 
	experiment_id INTEGER NOT NULL, 
	timestamp_ms BIGINT NOT NULL, 
	execution_time_ms BIGINT, 
	status VARCHAR(50) NOT NULL, 
	CONSTRAINT trace_info_pk PRIMARY KEY (request_id), 
	CONSTRAINT fk_trace_info_experiment_id FOREIGN KEY(experiment_id) REFERENCES experiments (experiment_id)
);
CREATE TABLE "trace_request_metadata" (
	"key" VARCHAR(250) NOT NULL, 
	value VARCHAR(8000), 
	request_id VARCHAR(50) NOT NULL, 
	CONSTRAINT trace_request_metadata_pk PRIMARY KEY ("key", request_id), 
	CONSTRAINT fk_trace_request_metadata_request_id FOREIGN KEY(request_id) REFERENCES trace_info (request_id) ON DELETE CASCADE
);
CREATE TABLE "trace_tags" (
	"key" VARCHAR(250) NOT NULL, 
	value VARCHAR(8000), 
	request_id VARCHAR(50) NOT NULL, 
	CONSTRAINT trace_tag_pk PRIMARY KEY ("key", request_id), 
	CONSTRAINT fk_trace_tags_request_id FOREIGN KEY(request_id) REFERENCES trace_info (request_id) ON DELETE CASCADE
);
CREATE INDEX index_metrics_run_uuid ON metrics (run_uuid);
CREATE INDEX index_latest_metrics_run_uuid ON latest_metrics (run_uuid);
CREATE INDEX index_inputs_destination_type_destination_id_source_type ON inputs (destination_type, destination_id, source_type);
CREATE INDEX index_inputs_input_uuid ON inputs (input_uuid);
CREATE INDEX index_params_run_uuid ON params (run_uuid);
CREATE INDEX index_trace_info_experiment_id_timestamp_ms ON trace_info (experiment_id, timestamp_ms);
CREATE INDEX index_trace_tags_request_id ON trace_tags (request_id);
CREATE INDEX index_trace_request_metadata_request_id ON trace_request_metadata (request_id);
CREATE INDEX index_tags_run_uuid ON tags (run_uuid);
CREATE INDEX index_datasets_experiment_id_dataset_source_type ON datasets (experiment_id, dataset_source_type);
CREATE INDEX index_datasets_dataset_uuid ON datasets (dataset_uuid);
CREATE INDEX index_logged_model_metrics_model_id ON logged_model_metrics (model_id);
COMMIT;
