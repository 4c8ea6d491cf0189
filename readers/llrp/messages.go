package llrp

// The types of message. See responseTo for those of the responses.
const (
	msgGetCapabilities   = 1
	msgGetConfig         = 2
	msgSetConfig         = 3
	msgCloseResponse     = 4
	msgClose             = 14
	msgAddROSpec         = 20
	msgDeleteROSpec      = 21
	msgStartROSpec       = 22
	msgEnableROSpec      = 24
	msgGetROSpecs        = 26
	msgAddAccessSpec     = 40
	msgDeleteAccessSpec  = 41
	msgEnableAccessSpec  = 42
	msgDisableAccessSpec = 43
	msgGetAccessSpecs    = 44
	msgReport            = 61
	msgKeepalive         = 62
	msgEvent             = 63
	msgEnableReports     = 64
	msgKeepaliveAck      = 72
	msgError             = 100
	msgCustom            = 1023
)

func responseTo(request int) int {
	switch request {
	case msgClose:
		return msgCloseResponse
	case msgCustom:
		return msgCustom
	}
	return request + 10
}

// The types of parameter that the driver reads or writes.
const (
	tvAntenna         = 1
	tvFirstSeenUTC    = 2
	tvFirstSeenUptime = 3
	tvLastSeenUTC     = 4
	tvLastSeenUptime  = 5
	tvRSSI            = 6
	tvChannel         = 7
	tvCount           = 8
	tvPC              = 12
	tvEPC96           = 13

	parUnknown           = -1
	parUTC               = 128
	parUptime            = 129
	parGeneral           = 137
	parGPIO              = 141
	parLLRPCapabilities  = 142
	parRegulatory        = 143
	parBand              = 144
	parPowerLevel        = 145
	parFrequencies       = 146
	parHopTable          = 147
	parFixedFrequencies  = 148
	parROSpec            = 177
	parBoundary          = 178
	parStartTrigger      = 179
	parStopTrigger       = 182
	parAISpec            = 183
	parAIStopTrigger     = 184
	parInventorySpec     = 186
	parAccessSpec        = 207
	parAccessStopTrigger = 208
	parAccessCommand     = 209
	parIdentification    = 218
	parOutput            = 219
	parKeepalive         = 220
	parAntennaProperties = 221
	parAntennaConfig     = 222
	parTransmitter       = 224
	parInput             = 225
	parHold              = 226
	parReportSpec        = 237
	parContentSelector   = 238
	parAccessReportSpec  = 239
	parTagReport         = 240
	parEPC               = 241
	parEventSpec         = 244
	parEventState        = 245
	parEventData         = 246
	parInputEvent        = 248
	parROSpecEvent       = 249
	parBufferWarning     = 250
	parBufferOverflow    = 251
	parException         = 252
	parAntennaEvent      = 255
	parConnectionAttempt = 256
	parStatus            = 287
	parInventoryCommand  = 330
	parFilter            = 331
	parRFControl         = 335
	parSingulation       = 336
	parTagSpec           = 338
	parTargetTag         = 339
	parRead              = 341
	parWrite             = 342
	parKill              = 343
	parLock              = 344
	parLockItem          = 345
	parMemorySelector    = 348
	parReadResult        = 349
	parWriteResult       = 350
	parKillResult        = 351
	parLockResult        = 352
	parCustom            = 1023
)

// What GET_READER_CONFIG can ask for.
const (
	configAll            = 0
	configIdentification = 1
	configInputs         = 9
	configOutputs        = 10
)

// Impinj's extensions: the subtypes of two messages, and then of parameters.
const (
	vendorImpinj = 25882

	impinjEnable         = 21
	impinjEnableResponse = 22

	impinjRequestedData   = 21
	impinjSearchMode      = 23
	impinjTemperature     = 37
	impinjLinkMonitor     = 38
	impinjContentSelector = 50
	impinjEnableTID       = 51
	impinjEnablePhase     = 52
	impinjEnableRSSI      = 53
	impinjTID             = 55
	impinjPhase           = 56
	impinjRSSI            = 57
)

const statusUnsupportedMessage = 109

var statuses = map[int]string{
	0:   "success",
	100: "a parameter is wrong", 101: "a field is wrong", 102: "a parameter is unexpected", 103: "a parameter is missing",
	104: "a parameter is repeated", 105: "there are too many parameters", 106: "a field overflows", 107: "a parameter is unknown",
	108: "a field is unknown", 109: "the message is not supported", 110: "the version is not supported", 111: "a parameter is not supported",
	200: "an inner parameter is wrong", 201: "a parameter's field is wrong", 202: "an inner parameter is unexpected",
	203: "an inner parameter is missing", 204: "an inner parameter is repeated", 205: "there are too many inner parameters",
	206: "a parameter's field overflows", 207: "an inner parameter is unknown", 208: "a parameter's field is unknown",
	209: "an inner parameter is not supported",
	300: "a value is invalid", 301: "a value is out of range", 401: "the reader has a fault",
}

const (
	tagError    = "the tag gave an error: the memory may be locked or too short, or the password wrong"
	tagSilent   = "the tag did not answer the operation, as when the password is wrong"
	tagWeak     = "the tag has too little power"
	readerError = "the reader failed at the operation"
)

// failures has the codes of each type of result.
var failures = map[int]map[int]string{
	parReadResult:  {1: tagError, 2: tagSilent, 3: readerError},
	parWriteResult: {1: "the write runs past the end of the bank", 2: "the memory is locked", 3: tagWeak, 4: tagError, 5: tagSilent, 6: readerError},
	parKillResult:  {1: "the kill password is zero", 2: tagWeak, 3: tagError, 4: tagSilent, 5: readerError},
	parLockResult:  {1: tagWeak, 2: tagError, 3: tagSilent, 4: readerError},
}
