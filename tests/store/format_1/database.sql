BEGIN TRANSACTION;
CREATE TABLE benchqa_schema (
	version_num VARCHAR(32) NOT NULL,
	CONSTRAINT benchqa_schema_pkc PRIMARY KEY (version_num)
);
INSERT INTO "benchqa_schema" VALUES('0001');
CREATE TABLE calibrations (
	number INTEGER NOT NULL,
	id TEXT NOT NULL,
	rig TEXT NOT NULL,
	document TEXT NOT NULL,
	PRIMARY KEY (number)
);
INSERT INTO "calibrations" VALUES(1,'cccccccccccccccccccccccccccccccc','HATS','{"format":1,"id":"cccccccccccccccccccccccccccccccc","created_utc":"2026-03-02T12:30:15.250000+00:00","rig":"HATS","simulated":true,"operator":"day shift","inputs":{"left":{"pa_per_unit":33.333333333333336,"measured_utc":"2026-03-02T12:30:15.250000+00:00","calibrator_level_db_spl":94.0,"adaptor_correction_db":-0.1,"frequency_hz":1000.0}},"microphones":{"left":{"file":"mic.txt","frequency_hz":[20.0,20000.0],"db":[-0.5,1.5]}},"output_volts_per_unit":2.0}');
CREATE TABLE capture_parts (
	file TEXT NOT NULL,
	part INTEGER NOT NULL,
	data BLOB NOT NULL,
	PRIMARY KEY (file, part)
);
CREATE TABLE limit_sets (
	number INTEGER NOT NULL,
	id TEXT NOT NULL,
	model TEXT NOT NULL,
	sequence_name TEXT NOT NULL,
	simulated BOOLEAN NOT NULL,
	version INTEGER NOT NULL,
	published_from TEXT,
	document TEXT NOT NULL,
	PRIMARY KEY (number)
);
INSERT INTO "limit_sets" VALUES(1,'bbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbb','耳机 1','line',1,1,NULL,'{"format":1,"id":"bbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbb","created_utc":"2026-03-02T12:30:15.250000+00:00","model":"\u8033\u673a 1","sequence_name":"line","simulated":true,"version":1,"stimulus":"s","rules":"r","golden_run_ids":["dddddddddddddddddddddddddddddddd","eeeeeeeeeeeeeeeeeeeeeeeeeeeeeeee"],"learned":[{"check":"shape","key":"left.response_db_spl","x":[100.0,1000.0,10000.0],"mean":[94.0,94.0,94.0],"lower":[91.0,91.0,null],"upper":[97.0,97.0,97.0]}],"outliers":[{"run_id":"eeeeeeeeeeeeeeeeeeeeeeeeeeeeeeee","serial":"G2","reason":"Too loud.","excluded":true}],"expected_false_reject_percent":5.0}');
CREATE TABLE readings (
	run_number INTEGER NOT NULL,
	sequence_digest TEXT NOT NULL,
	axes_digest TEXT NOT NULL,
	bounds_digest TEXT NOT NULL,
	document BLOB NOT NULL,
	curves BLOB NOT NULL,
	PRIMARY KEY (run_number),
	FOREIGN KEY(run_number) REFERENCES runs (number),
	FOREIGN KEY(sequence_digest) REFERENCES shared (digest),
	FOREIGN KEY(axes_digest) REFERENCES shared (digest),
	FOREIGN KEY(bounds_digest) REFERENCES shared (digest)
);
INSERT INTO "readings" VALUES(1,'cfae985ba5f97d7781a4889ccd5b29e9','0d27d5e65575aef7eafd06a036548e15','1aafb904e25727e81d80312613c8d72b',X'78018D52C16EDB300CFD158367CD90DB0C5B7DDB4E3DF430A0BD0541C0D9742244960549CED01AFEF73EA94313B43BCCBE8822F51EF9F8161AA63072A2B651D44DAE37C94C2E52BB5030076AE9FEC7D323298AC98CB39D91A048ABA2201C4BDD969EA6A9B2D39F8A53D5685DDDBFD4B45394F824A8DE2E74663BE7E3425686544771112467939EF7FDEF7DF496DABB4D7DA3FEA68F1CBC9318F7DCCD23B5BABEFDF0815D723B9CA4BFA07E7AA6BFA2B09BC3F98A3B48F4E85ADE89B75AE95DAE639F66644BC3318907316E8FEC9CD87C5B9A830E10E598F27C0377A90CD50773CE8003A22FCD4DAD011779F456F6012D52BBF9AE35C0062316FD9270E803265BD50255335356FE8A6934DD35C127B80D54BEC00D418456CCF0BF426F0078AD1FC27795F2F9A2C46EDDE5CEA43BBDE9E278C438148FEC05529CE41951D9E9475DB35F3815B70C6C2C8A476C940FF9F93FECA268760616A4FE67F5F8EB01E5C533F085AE210ECC2501415363EED9FB127CCBC1C8E1601C74D7F59DA2E262ADDF12F184AD61BBF81B0CB2BE0275D8F0A9',X'7801E360606060046266204E3BCB90760681DA7A18C2C27F3838D403007BD309BE');
CREATE TABLE runs (
	number INTEGER NOT NULL,
	id TEXT NOT NULL,
	started_utc DATETIME NOT NULL,
	model TEXT NOT NULL,
	serial TEXT NOT NULL,
	lot TEXT NOT NULL,
	operator TEXT NOT NULL,
	station TEXT NOT NULL,
	origin TEXT NOT NULL,
	sequence_name TEXT NOT NULL,
	calibration_id TEXT,
	limits_id TEXT,
	limits_version INTEGER,
	software_version TEXT NOT NULL,
	golden BOOLEAN NOT NULL,
	attempt INTEGER NOT NULL,
	retest BOOLEAN NOT NULL,
	reanalysis_of TEXT,
	verdict TEXT NOT NULL,
	suggested_cause TEXT,
	label TEXT,
	notes TEXT NOT NULL,
	annotated_utc DATETIME,
	reason TEXT NOT NULL,
	search_text TEXT NOT NULL,
	capture_file TEXT,
	PRIMARY KEY (number)
);
INSERT INTO "runs" VALUES(1,'aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa','2026-03-02 12:30:15.250000','耳机 1','SN￿0000 ''ü''','L-1','day shift','line 1','simulated','line','cccccccccccccccccccccccccccccccc','bbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbb',1,'0.1.0',0,2,0,NULL,'fail','leak','torn pad','Seen twice.',NULL,'Too low at 100 Hz.','sn￿0000 ''ü'' 耳机 1 l-1 day shift line 1 line torn pad seen twice.','2026-03-02/aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa-c26094ee78e39a75a30b325046392387.npz');
CREATE TABLE shared (
	digest TEXT NOT NULL,
	data BLOB NOT NULL,
	PRIMARY KEY (digest)
);
INSERT INTO "shared" VALUES('cfae985ba5f97d7781a4889ccd5b29e9',X'78014BCB2FCA4D2C51B05530E48A8E2E2E492D288E8DE5CACECC4B010A291597A7A61628710100DD540B80');
INSERT INTO "shared" VALUES('0d27d5e65575aef7eafd06a036548e15',X'78016361606060046266200603871355324E2E6E000B920273');
INSERT INTO "shared" VALUES('1aafb904e25727e81d80312613c8d72b',X'7801636160606002626628065270B06DDB8143870E3939D53B39390100322C0648');
CREATE UNIQUE INDEX runs_by_id ON runs (id);
CREATE INDEX runs_by_time ON runs (started_utc, number);
CREATE INDEX runs_by_serial ON runs (serial, started_utc, number);
CREATE INDEX runs_by_lot ON runs (lot, started_utc, number);
CREATE INDEX runs_by_model ON runs (model, started_utc, number);
CREATE INDEX runs_by_station ON runs (station, started_utc, number);
CREATE INDEX runs_by_verdict ON runs (verdict, started_utc, number);
CREATE INDEX runs_by_golden ON runs (golden, started_utc, number);
CREATE UNIQUE INDEX calibrations_by_id ON calibrations (id);
CREATE INDEX calibrations_by_rig ON calibrations (rig, number);
CREATE UNIQUE INDEX limit_sets_by_id ON limit_sets (id);
CREATE INDEX limit_sets_by_model ON limit_sets (model, sequence_name, simulated, version);
COMMIT;
