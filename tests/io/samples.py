"""The same three fixes in every format. All of these samples are invented."""

import functools
import json
import operator
import struct

import numpy as np
import pandas as pd

TIMES = pd.to_datetime(["2024-03-14 10:00", "2024-03-14 11:00", "2024-03-14 12:30"])
POSITION = np.array([[-114.5, 48.25], [-114.501, 48.251], [-114.502, 48.253]])
FRAME = pd.DataFrame({"time": TIMES, "lon": POSITION[:, 0], "lat": POSITION[:, 1]})


def rows(pattern, between="\n"):
    """The pattern filled in for each fix."""
    texts = []
    for i, (t, lon, lat) in enumerate(FRAME.itertuples(index=False)):
        days = (t - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")
        local = t - pd.Timedelta("7h")
        texts.append(
            pattern.format(
                i=i, t=t, local=local, lon=lon, lat=lat, west=-lon, days=days, early=days - 7 / 24
            )
        )
    return between.join(texts) + "\n"


def each(make):
    return [make(t.tz_localize("UTC"), lon, lat) for t, lon, lat in FRAME.itertuples(index=False)]


def collection(features, **members):
    return json.dumps({"type": "FeatureCollection", "features": features, **members}, indent=1)


def point(t, lon, lat):
    geometry = {"type": "Point", "coordinates": [lon, lat, 900]}
    return {"type": "Feature", "properties": {"time": t.isoformat()}, "geometry": geometry}


def kml(body):
    return f'<?xml version="1.0"?>\n<kml xmlns:gx="g"><Document><name>Zoë</name>\n{body}</Document></kml>'


def sentence(body):
    return f"${body}*{functools.reduce(operator.xor, body.encode()):02X}\n"


def nmea(t, lon, lat, status="A"):
    place = (
        f"{int(abs(lat)):02}{abs(lat) % 1 * 60:09.6f},{'NS'[lat < 0]},"
        f"{int(abs(lon)):03}{abs(lon) % 1 * 60:09.6f},{'EW'[lon < 0]}"
    )
    return (
        sentence(f"GPGGA,{t:%H%M%S}.00,{place},{int(status == 'A')},08,1.2,900.0,M,-17.0,M,,")
        + sentence("GPGSV,1,1,01,05,40,083,46")
        + sentence(f"GNRMC,{t:%H%M%S}.00,{status},{place},0.5,84.4,{t:%d%m%y},,,A")
    )


def fit_file(frame=FRAME):
    """One definition of a record (time, latitude, longitude and heart rate), and the records."""
    from fitdecode.utils import compute_crc

    body = struct.pack("<BBBHB", 0x40, 0, 0, 20, 4) + bytes(
        [253, 4, 134, 0, 4, 133, 1, 4, 133, 3, 1, 2]
    )
    for t, lon, lat in frame.itertuples(index=False):
        angles = [2**31 - 1 if np.isnan(a) else round(a * 2**31 / 180) for a in (lat, lon)]
        body += struct.pack(
            "<BIiiB", 0, (t - pd.Timestamp("1989-12-31")) // pd.Timedelta("1s"), *angles, 120
        )
    content = struct.pack("<BBHI4s", 12, 16, 2100, len(body), b".FIT") + body
    return content + struct.pack("<H", compute_crc(content))


ISO = "{t:%Y-%m-%dT%H:%M:%SZ}"
TABLES = {
    "Movebank": "timestamp,location-long,location-lat,individual-local-identifier\n"
    + rows("{t}.000,{lon},{lat},A"),
    "Wildlife Computers": "DeployID,Ptt,Instr,Date,Type,Quality,Latitude,Longitude\n"
    + rows("A,41,Mk10,{t:%T %d-%b-%Y},Argos,2,{lat},{lon}"),
    "Wildlife Computers FastGPS": "Name,Day,Time,Satellites,InitLat,InitLon,Latitude,Longitude,"
    "Bad Sats,Residual\n" + rows("A,{t:%d-%b-%Y,%T},6,40,-100,{lat},{lon},1,4.5"),
    "Lotek web export": "Device Name,Device ID,Date & Time [GMT],Date & Time [Local],Latitude,"
    "Longitude,Fix Status,DOP\n" + rows("Elk 1,41,{days},{early},{lat},{lon},3D Fix,2"),
    "Lotek collar download": "Product Type: Collar,,,,,\nProduct ID: 41,,,,,\n,,,,,\n"
    "GMT Time,Latitude,Longitude,Duration,DOP,Satellites\n"
    + rows("{t:%m/%d/%Y %H:%M},{lat},{lon},40,2,6"),
    "Vectronic GPS Plus": "No,CollarID,AnimalID,UTC_Date,UTC_Time,LMT_Date,LMT_Time,Origin,"
    "Latitude [°],Longitude [°],DOP,3D_Error [m]\n"
    + rows("{i},41,N/A,{t:%d.%m.%Y,%T},{local:%d.%m.%Y,%T},Collar,{lat},{lon},2,0"),
    "Vectronic web export": "idposition,idcollar,acquisitiontime,scts,origincode,latitude,"
    "longitude,dop,positionerror\n"
    + rows("{i},41,{t:%FT%T},2024-04-01T00:00:00,I,{lat},{lon},2,NA"),
    "Telonics": "Telonics Data Report,,,,,,,\nCTN,41A,,,,,,\n,,,,,,,\nAcquisition Time,"
    "Iridium Latitude,Iridium Longitude,GPS Fix Attempt,GPS Latitude,GPS Longitude,"
    "GPS Horizontal Error,Error\n" + rows("{t:%Y.%m.%d %T},40,-100,Succeeded,{lat},{lon},6.5,Late"),
    "Argos text export": "Date Time\tFix\tLat1(N)\tLong1(E)\tLat2(N)\tLong2(E)\tSatellite\n"
    + rows("{t}\t2\t {lat}\t {lon}\t 40\t -100\tR"),
    "Argos web export": "Platform ID No.;Latitude;Longitude;Loc. quality;Loc. date;Msg Date\n"
    + rows("41;{lat};{lon};B;{t:%Y/%m/%d %T};2024/04/01 00:00:00"),
    "Ornitela": "device_id,UTC_datetime,UTC_date,UTC_time,datatype,satcount,hdop,Latitude,"
    "Longitude,UTC_timestamp\n" + rows("41,{t},{t:%F,%T},GPS,7,1.1,{lat},{lon},{t}.0"),
    "e-obs": "key-bin-checksum,tag-serial-number,start-timestamp,longitude,latitude,"
    "timestamp-of-fix,speed-accuracy-estimate,horizontal-accuracy-estimate\n"
    + rows("9{i},41,{local}.000,{lon},{lat},{t}.000,0.4,6.5"),
    "GeoLife": "Geolife trajectory\nWGS 84\nAltitude is in Feet\nReserved 3\n"
    "0,2,255,My Track,0,0,2,8421376\n0\n" + rows("{lat},{lon},0,492,{days},{t:%F,%T}"),
    "delimited text, hemispheres": "DATE,TIME,LATITUDE,N/S,LONGITUDE,E/W\n"
    + rows("{t:%Y/%m/%d,%T},{lat},N,{west},W"),
    "delimited text, west": "when,Fix latitude (°N),Fix longitude (°W)\n"
    + rows("{t},{lat},{west}"),
}
DOCUMENTS = {
    "NMEA": "".join(each(nmea)),
    "TCX": '<?xml version="1.0"?>\n<TrainingCenterDatabase xmlns="t"><Activities><Activity><Id>'
    "2024-03-14T10:00:00Z</Id><Lap><Track>\n"
    + rows(
        "<Trackpoint><Time>{t:%FT%T}</Time><Position><LatitudeDegrees>{lat}</LatitudeDegrees>"
        "<LongitudeDegrees>{lon}</LongitudeDegrees></Position><HeartRateBpm><Value>12{i}</Value>"
        "</HeartRateBpm></Trackpoint>"
    )
    + "</Track></Lap></Activity></Activities></TrainingCenterDatabase>",
    "GPX": '<gpx version="1.1"><trk><trkseg>\n'
    + rows('<trkpt lat="{lat}" lon="{lon}"><ele>90{i}</ele><time>{t:%FT%T}</time></trkpt>')
    + "</trkseg></trk></gpx>",
    "GeoJSON": collection(each(point)),
    "GeoJSON, one on each line": "\n".join(map(json.dumps, each(point))),
    "GeoJSON, line": collection(
        [
            {
                "type": "Feature",
                "properties": {"coordTimes": each(lambda t, *_: t.isoformat())},
                "geometry": {"type": "LineString", "coordinates": POSITION.tolist()},
            }
        ]
    ),
    "JSON": json.dumps({"fixes": each(lambda t, x, y: {"tst": t.timestamp(), "lon": x, "lat": y})}),
    "KML": kml(
        rows(
            "<Placemark><name>{i}</name><TimeStamp><when>" + ISO + "</when></TimeStamp>"
            "<Point><coordinates>{lon},{lat},0</coordinates></Point></Placemark>"
        )
    ),
    "KML, track": kml(
        "<Placemark><gx:Track>\n"
        + rows(f"<when>{ISO}</when>")
        + rows("<gx:coord>{lon} {lat} 0</gx:coord>")
        + "</gx:Track></Placemark>"
    ),
    "Google Records.json": json.dumps(
        {
            "locations": each(
                lambda t, lon, lat: {
                    "latitudeE7": round(lat * 1e7),
                    "longitudeE7": round(lon * 1e7) % 2**32,
                    "accuracy": 20,
                    "activity": [{"timestamp": "2001-01-01T00:00:00Z", "activity": []}],
                    **(
                        {"timestampMs": str(t.value // 10**6)}
                        if t.minute
                        else {"timestamp": t.isoformat()}
                    ),
                }
            )
        },
        indent=1,
    ),
    "Google Timeline.json": json.dumps(
        {
            "semanticSegments": [
                {
                    "timelinePath": each(
                        lambda t, lon, lat: {
                            "point": f"{lat}°, {lon}°",
                            "time": t.tz_convert("America/Denver").isoformat(),
                        }
                    )
                }
            ]
        },
        ensure_ascii=False,
        indent=1,
    ),
    "Google Timeline.json, iPhone": json.dumps(
        [
            {
                "startTime": "2024-03-14T10:00:00.000Z",
                "timelinePath": each(
                    lambda t, lon, lat: {
                        "point": f"geo:{lat},{lon}",
                        "durationMinutesOffsetFromStartTime": str(60 * (t.hour - 10) + t.minute),
                    }
                ),
            }
        ]
    ),
}


def write_tag(path, gravity, field, *, axes="FRU", engine="h5netcdf", more=(), **attributes):
    """An animaltags file at 2 Hz. `more` has other variables' names, values and attributes."""
    import xarray as xr

    about = {"sampling": "regular", "sampling_rate": 2.0, "frame": "animal", "axes": axes}
    variables = {
        name: ((f"{name}_axis", f"{name}_samples"), np.asarray(values, float).T, facts)
        for name, values, facts in [("A", gravity, about), ("M", field, about), *more]
    }
    attributes = {
        "depid": "md1",
        "dephist_device_datetime_start": "2019-06-01 08:00:00",
    } | attributes
    xr.Dataset(variables, attrs=attributes).to_netcdf(path, engine=engine)
    return path
